#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/documents/run_files.h"
#include "spu/documents/run_layout.h"
#include "spu/report/page.h"
#include "tools/cli/commands.h"
#include "tools/cli/help.h"
#include "tools/cli/results.h"
#include "tools/cli/shared_flags.h"

namespace spu::cli {
namespace {

Outcome InspectRun(const Path& path) {
  const Run run = LoadRun(path);
  Outcome outcome = RunOutcome(run, path);
  outcome.json["kind"] = "run";
  for (const auto& entry : run.provenance)
    outcome.text += fmt::format("  {}: {}\n", Printable(entry.first), Printable(entry.second, 400));
  for (size_t first = 0, end = 0; first < run.captures.size(); first = end) {
    const std::string& source = run.captures[first].source;
    while (end < run.captures.size() && run.captures[end].source == source) {
      ++end;
      outcome.json["sources"].push_back(source);
    }
    if (source.empty() || end - first == run.captures.size()) continue;
    outcome.text += fmt::format("  {}: {}\n",
                                end == first + 1 ? fmt::format("capture {}", first)
                                                 : fmt::format("captures {} to {}", first, end - 1),
                                Printable(source, 400));
  }
  return outcome;
}

Outcome RunInspect(const Arguments& arguments) {
  if (IsRunPath(arguments.Operand())) return InspectRun(arguments.Operand());
  ReadOptions options = ReadOptionsFrom(arguments);
  options.summarize = true;
  const Recording recording = OpenRecording(arguments.Operand(), options);
  const bool waveform = recording.kind == RecordingKind::kWaveform;
  Outcome outcome{fmt::format("A {} of {} in {} ({} file), ", NameOf(recording.kind),
                              Count(recording.rows, "row"),
                              Count(std::ssize(recording.channels), "channel"), recording.format),
                  {{"kind", NameOf(recording.kind)},
                   {"format", recording.format},
                   {"samples", recording.rows}}};
  if (waveform) {
    outcome.text += recording.sample_rate_hz ? "at " + FormatSi(*recording.sample_rate_hz, "Hz", 6)
                                             : "with no even rate";
    outcome.json["sample_rate_hz"] =
        recording.sample_rate_hz ? Json(*recording.sample_rate_hz) : Json();
  } else {
    outcome.text += fmt::format("from {} to {}", FormatSi(recording.first, "Hz", 6),
                                FormatSi(recording.last, "Hz", 6));
    outcome.json.update({{"first_hz", recording.first}, {"last_hz", recording.last}});
  }
  outcome.text += ".\n";
  for (const std::string& note : recording.notes) outcome.text += "  " + Wrapped(note, 4) + "\n";
  for (const std::string& guess : recording.chosen)
    outcome.text += "  " + Wrapped("chosen: " + guess, 4) + "\n";
  TextTable table{{"channel", "unit", "mean", "std", ""}, {}};
  for (const Channel& channel : recording.channels) {
    const double clipped = waveform ? channel.clipped_share : 0;
    table.rows.push_back(
        {Printable(channel.name), channel.unit.empty() ? "not stated" : Printable(channel.unit),
         fmt::format("{:.6g}", channel.mean), fmt::format("{:.6g}", channel.std),
         clipped > 0 ? FormatPercent(clipped) + " at the extremes: clipped, unless it is no noise"
                     : ""});
    outcome.json["channels"].push_back({{"name", channel.name},
                                        {"unit", channel.unit},
                                        {"mean", channel.mean},
                                        {"std", channel.std},
                                        {"clipped", clipped}});
  }
  outcome.text += "\n" + table.Plain();
  outcome.json["notes"] = recording.notes;
  outcome.json["chosen"] = recording.chosen;
  return outcome;
}

}  // namespace

Command InspectCommand() {
  return {"inspect",
          "Say what a file holds, and how it is read",
          {"FILE|RUN"},
          "Reads a file as psd, fit and import would, and says "
          "what it took it to be. The flags override each guess.",
          ReadFlags(),
          "spu inspect scope.csv",
          RunInspect};
}

}  // namespace spu::cli
