#include "spu/documents/run_files.h"

#include <utility>

#include "spu/base/dates.h"
#include "spu/base/limits.h"
#include "spu/base/text.h"
#include "spu/base/version.h"
#include "spu/board/range.h"
#include "spu/documents/json.h"
#include "spu/documents/run_layout.h"
#include "spu/signal/streams.h"
#include "spu/tables/csv_writer.h"
#include "spu/tables/npy.h"

namespace spu {
namespace {

namespace fs = std::filesystem;

struct Entry {
  Capture capture;
  std::string file;
};

Entry EntryFrom(const JsonNode& node, const std::string& place) {
  node.Expect(
      {"file", "volts_per_code", "samples", "integrator", "setting", "channels", "from", "when"});
  Entry entry{{.volts_per_code = node["volts_per_code"].Number()}, node["file"].Text()};
  const Path file = Path(entry.file).lexically_normal();
  if (file.empty() || file.is_absolute() || *file.begin() == "..") {
    node["file"].Reject("a file inside the run's folder");
  }
  Range{1e-30, 1e30}.Check(entry.capture.volts_per_code, place + ".volts_per_code");
  entry.capture.setting = SettingFrom(node["setting"]);
  At(place + ".setting", [&] { entry.capture.setting.Validate(); });
  if (node.Has("samples")) entry.capture.samples = node["samples"].Integer();
  if (node.Has("channels")) entry.capture.channels = node["channels"].SmallIntegers();
  entry.capture.source = node.Text("from", "");
  entry.capture.when = node.Text("when", "");
  if (node.Has("integrator")) {
    const JsonNode integrator = node["integrator"];
    integrator.Expect({"method", "steps_per_sample", "error"});
    integrator["method"].Choice({"trapezoid"});
    entry.capture.integrator = {integrator["steps_per_sample"].SmallInteger(),
                                integrator.Number("error", 0)};
    Range{1, 1 << 20}.Check(entry.capture.integrator.steps_per_sample,
                            place + ".integrator.steps_per_sample");
  }
  return entry;
}

Capture Attach(Entry entry, const Path& folder) {
  const Path path = folder / entry.file;
  const InputFile present(path);
  Capture& capture = entry.capture;
  BinaryRows array = At(path.string(), [&] { return LocateNpy(path); });
  const int64_t columns =
      capture.channels.empty() ? capture.setting.CellCount() : std::ssize(capture.channels);
  if (columns > 0 && array.columns != columns) {
    Refuse("{}: the array is {} × {}, expected samples × {}, a column for each {}", path.string(),
           array.rows, array.columns, columns,
           capture.channels.empty() ? "cell of its setting" : "of its channels");
  }
  if (capture.samples != 0 && capture.samples != array.rows) {
    Refuse("{}: holds {} samples, but run.json says {}", path.string(), array.rows,
           capture.samples);
  }
  array.scale = capture.volts_per_code;
  capture.samples = array.rows;
  capture.name = Printable(entry.file);
  capture.stream = [array](const SampleSink& sink) {
    At(array.path.string(), [&] { array.Stream(sink); });
  };
  return capture;
}

}  // namespace

std::vector<std::pair<std::string, std::string>> NewProvenance(const std::string& how) {
  return {{"when", Timestamp()}, {"how", how}, {"spukit", Version()}};
}

bool IsSimulated(const Run& run) {
  return std::any_of(run.provenance.begin(), run.provenance.end(),
                     [](const auto& entry) { return entry.second.starts_with("simulated"); });
}

bool IsRunPath(const Path& path) {
  std::error_code ignored;
  return fs::is_directory(path, ignored) || path.extension() == ".json";
}

Run LoadRun(const Path& path) {
  const Path manifest = fs::is_directory(path) ? path / "run.json" : path;
  if (fs::is_directory(path) && !fs::exists(manifest)) {
    Refuse("{}: has no run.json, so it is no run, or one that is not finished", path.string());
  }
  const Json json = LoadJson(manifest);
  Run run;
  std::vector<Entry> entries;
  At(manifest.string(), [&] {
    const JsonNode node(json, manifest.string());
    node.ExpectFormat("spukit-run");
    node.Expect({"format", "version", "sample_rate_hz", "taken", "captures"});
    run.sample_rate_hz = node["sample_rate_hz"].Number();
    kSampleRate.Check(run.sample_rate_hz, "sample_rate_hz");
    for (const std::string& key : node.Keys("taken")) {
      run.provenance.emplace_back(key, node["taken"][key].Text());
    }
    const std::vector<JsonNode> items = node["captures"].Items();
    Range{1, limits::kCaptures}.Check(static_cast<double>(items.size()), "the number of captures");
    for (const JsonNode& item : items) {
      entries.push_back(EntryFrom(item, fmt::format("captures[{}]", entries.size())));
    }
  });
  for (Entry& entry : entries)
    run.captures.push_back(Attach(std::move(entry), manifest.parent_path()));
  At(manifest.string(), [&] { run.AsPlan().Validate(); });
  return run;
}

std::string CaptureFileName(size_t index) { return fmt::format("capture{:03}.npy", index); }

void SaveManifest(const Run& run, const Path& folder, bool durable) {
  Json json = NewDocument("spukit-run");
  json["sample_rate_hz"] = run.sample_rate_hz;
  for (const auto& entry : run.provenance) json["taken"][entry.first] = entry.second;
  for (size_t i = 0; i < run.captures.size(); ++i) {
    const Capture& capture = run.captures[i];
    Json entry = {{"file", CaptureFileName(i)},
                  {"volts_per_code", capture.volts_per_code},
                  {"samples", capture.samples}};
    if (capture.integrator.steps_per_sample > 0) {
      entry["integrator"] = {{"method", "trapezoid"},
                             {"steps_per_sample", capture.integrator.steps_per_sample},
                             {"error", capture.integrator.error}};
    }
    entry["setting"] = ToJson(capture.setting);
    if (!capture.channels.empty()) entry["channels"] = capture.channels;
    if (!capture.source.empty()) entry["from"] = capture.source;
    if (!capture.when.empty()) entry["when"] = capture.when;
    json["captures"].push_back(entry);
  }
  WriteFile(folder / "run.json", FormatJson(json), durable);
}

void ReplaceInManifest(const Path& folder, size_t index, const std::string& file,
                       const Capture& capture) {
  Json json = LoadJson(folder / "run.json");
  json["captures"].at(index).update({{"file", file},
                                     {"volts_per_code", capture.volts_per_code},
                                     {"from", capture.source},
                                     {"when", capture.when}});
  WriteFile(folder / "run.json", FormatJson(json), true);
}

void SaveRunInto(const Run& run, const Path& folder) {
  Run saved = run;
  for (size_t i = 0; i < run.captures.size(); ++i) {
    NpyWriter writer(folder / CaptureFileName(i), run.captures[i].samples);
    run.captures[i].stream([&](const SampleBlock& block) {
      saved.captures[i].volts_per_code = block.volts_per_code;
      writer.Add(block);
    });
    writer.Commit();
  }
  SaveManifest(saved, folder, false);
}

std::vector<std::string> ColumnNames(const Capture& capture) {
  std::vector<std::string> names(FirstVolts(capture.stream, 1).rows());
  for (int column = 0; column < std::ssize(names); ++column) {
    const int channel = capture.channels.empty() ? column : capture.channels[column];
    names[column] =
        capture.setting.CellCount() > 0 ? CellName(channel) : fmt::format("probe{}", channel);
  }
  return names;
}

void ExportCapture(const Capture& capture, double sample_rate_hz, const Path& path) {
  const std::vector<std::string> names = ColumnNames(capture);
  const auto cells = static_cast<int>(names.size());
  const auto each_row = [&](const auto& write) {
    std::vector<double> row(cells + 1);
    int64_t sample = 0;
    capture.stream([&](const SampleBlock& block) {
      block.ForEach([&](int64_t, int channel, double volts) {
        row[channel + 1] = volts;
        if (channel + 1 < cells) return;
        row[0] = static_cast<double>(sample++) / sample_rate_hz;
        write(row);
      });
    });
  };
  const std::string extension = Lower(path.extension().string());
  if (extension == ".csv") {
    std::vector<std::string> heading = {"time_s"};
    for (int cell = 0; cell < cells; ++cell) heading.push_back(names[cell] + "_V");
    CsvWriter writer(path, heading);
    each_row([&](const std::vector<double>& row) { writer.Add(std::span(row)); });
    writer.Commit();
  } else if (extension == ".raw") {
    OutputFile file(path);
    std::string pending = fmt::format(
        "Title: spukit capture\nDate: {}\nPlotname: Transient Analysis\nFlags: real\n"
        "No. Variables: {}\nNo. Points: {}\nVariables:\n\t0\ttime\ttime\n",
        Timestamp(), cells + 1, capture.samples);
    for (int cell = 0; cell < cells; ++cell)
      pending += fmt::format("\t{}\tv({})\tvoltage\n", cell + 1, names[cell]);
    pending += "Binary:\n";
    each_row([&](const std::vector<double>& row) {
      pending.append(reinterpret_cast<const char*>(row.data()), row.size() * sizeof(double));
      if (pending.size() >= 1 << 16) file.Write(std::exchange(pending, ""));
    });
    file.Write(pending);
    file.Commit();
  } else {
    Refuse("{}: the name must end in .csv or .raw, which picks the format", path.string());
  }
}

}  // namespace spu
