#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/documents/documents.h"
#include "spu/documents/run_files.h"
#include "spu/documents/run_layout.h"
#include "spu/lab/verify.h"
#include "spu/pages/board_pages.h"
#include "spu/pages/signal_pages.h"
#include "spu/pages/tables.h"
#include "tools/cli/commands.h"
#include "tools/cli/results.h"
#include "tools/cli/shared_flags.h"

namespace spu::cli {
namespace {

Flags RunOnlyFlags() {
  return {
      {"nominal", "DEVICE", "For a run: the design, which gives the parts and the default anchor"},
      {"verify", "spice",
       "For a run: play the fitted device in ngspice, and compare it with the measurement"},
      OutputFlag("DEVICE", "For a run: the fitted device")};
}

Flags FileOnlyFlags() {
  return Flags{{"band", "LO:HI", "For a file: the frequencies to fit"},
               {"quantity", "voltage|current",
                "For a file: current is the inductor's, which has the shape of a displacement "
                "(default: current for a channel in amperes, else voltage)"},
               {"channel", "NAME|N", "For a file: which channel", "0"},
               {"averages", "N",
                "For a spectrum: its number of averages (default: from its scatter)"}} +
         ReadFlags();
}

void Verify(const Arguments& arguments, const spu::Run& run, const Device& fitted,
            Outcome& outcome) {
  TextTable table{{"in ngspice", "compared", "rms difference", "in sigmas", "worst", ""}, {}};
  for (const Agreement& one : VerifyAgainst(
           run, fitted, *MakeSpiceBackend(fitted, arguments.Seed(), arguments.Threads()))) {
    table.rows.push_back({one.what, std::to_string(one.compared), FormatPercent(one.rms_difference),
                          fmt::format("{:.2f}", one.rms_sigmas),
                          fmt::format("{:.1f} at {}", one.worst_sigmas, one.worst_at),
                          one.Holds() ? "agree" : "DISAGREE"});
    outcome.json["verification"].push_back({{"what", one.what},
                                            {"compared", one.compared},
                                            {"rms_difference", one.rms_difference},
                                            {"rms_sigmas", one.rms_sigmas},
                                            {"worst_sigmas", one.worst_sigmas},
                                            {"holds", one.Holds()}});
    outcome.finding |= !one.Holds();
  }
  outcome.text += "\n" + table.Plain();
}

Outcome FitRun(const Arguments& arguments) {
  arguments.Forbid(NamesOf(FileOnlyFlags()), "to a run");
  if (arguments.Has("verify") && arguments.Text("verify") != "spice")
    throw UsageError("--verify: expected spice");
  if (arguments.Has("output")) arguments.OutputFile();
  const spu::Run run = LoadRun(arguments.Operand());
  const Device nominal = DeviceNamed(arguments.Text("nominal"));
  const BoardFit fit = FitBoard(run, nominal, FitOptionsFrom(arguments));
  Outcome outcome{CellTable(fit.device).Plain() + "\n" + BankTable(fit.device).Plain() + "\n",
                  ToJson(fit.Record()), !fit.Record().acceptable};
  for (const TextTable& table : {CouplerTable(fit.device), ExtrasTable(fit.device)}) {
    if (!table.rows.empty()) outcome.text += table.Plain() + "\n";
  }
  outcome.text += TextOf(fit.Record());
  outcome.json.erase("correlation");
  if (arguments.Has("verify")) Verify(arguments, run, fit.device, outcome);
  if (arguments.Has("report")) FitPage(fit, nominal, run).Save(arguments.Text("report"));
  if (arguments.Has("output")) SaveDevice(fit.device, arguments.Text("output"));
  return outcome;
}

Outcome FitFile(const Arguments& arguments) {
  const Recording recording = OpenRecording(arguments.Operand(), ReadOptionsFrom(arguments));
  arguments.Forbid(NamesOf(RunOnlyFlags() + Flags{{"also"}, {"model"}}),
                   "to a single file; spu import makes a run of files");
  ResonatorOptions options{arguments.Has("quantity") && arguments.Text("quantity") == "current",
                           {},
                           arguments.Bands("exclude"),
                           arguments.NumberIfGiven("averages"),
                           {}};
  if (arguments.Has("band")) options.band = arguments.Bands("band")[0];
  for (const auto& entry : arguments.Assignments("known")) {
    if (options.known)
      throw UsageError("one resonator takes one --known, which fixes the other three values");
    options.known = Estimate{entry.first, entry.second};
  }
  const int channel = FindChannel(recording, arguments.Text("channel"));
  if (!arguments.Has("quantity")) options.current = recording.channels[channel].unit == "A";
  ResonatorFit fit;
  if (recording.kind == RecordingKind::kSpectrum) {
    const Recording::Spectrum spectrum = recording.spectrum(channel);
    fit = At(arguments.Operand(), [&] {
      return FitResonator(spectrum.frequency_hz, spectrum.density, recording.sample_rate_hz,
                          spectrum.calibrated, options);
    });
  } else {
    arguments.Forbid({"averages"}, "to a waveform");
    const Recording::Waveform waveform = recording.waveform();
    fit = At(arguments.Operand(), [&] {
      return FitResonator(waveform.stream, waveform.samples, waveform.sample_rate_hz, channel,
                          options);
    });
  }
  TextTable table = ResonatorTable(fit);
  if (recording.channels.size() > 1)
    table.rows.push_back(
        {"channel", recording.channels[channel].name + "; --channel picks another"});
  Outcome outcome{table.Plain() + "\n" + ResonatorVerdict(fit) + "\n" + TextOf(fit.findings),
                  ToJson(fit), !fit.acceptable};
  if (arguments.Has("report"))
    ResonatorPage(fit, recording.path.filename().string()).Save(arguments.Text("report"));
  return outcome;
}

Outcome Run(const Arguments& arguments) {
  if (arguments.Has("report")) arguments.OutputFile("report");
  return IsRunPath(arguments.Operand()) ? FitRun(arguments) : FitFile(arguments);
}

}  // namespace

Command FitCommand() {
  return {
      "fit",
      "Fit a board to a run, or one resonator to a file",
      {"RUN --nominal DEVICE [--known NAME=VALUE]... [-o DEVICE]",
       "FILE [--rate HZ] [--band LO:HI] [--quantity voltage|current] [--known L|R|C|kappa0=VALUE]"},
      "Fits by the Whittle likelihood, with aliasing and the readout's floor, and needs no "
      "starting values. The status is 3 if the model does not explain the data.",
      RunOnlyFlags() + FitFlags() + Flags{ReportFlag()} + FileOnlyFlags(),
      "spu fit run --nominal nominal --known cell0.C3=6.4n -o fitted.json",
      Run};
}

}  // namespace spu::cli
