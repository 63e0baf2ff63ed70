#include "spu/acquire/journal.h"

#include "spu/base/error.h"
#include "spu/base/line_reader.h"
#include "spu/documents/json.h"
#include "spu/documents/run_layout.h"

namespace spu {
namespace {

namespace fs = std::filesystem;

constexpr const char *kHeadName = "unfinished.json", *kLinesName = "captures.jsonl";

/// Versions 1 and 2 list the captures in unfinished.json itself. There the name of a bridge is
/// followed by its arguments, which must not go on into the run.
std::vector<RunJournal::Entry> ListedEntries(const JsonNode& head) {
  const std::vector<JsonNode> sources = head.Items("from"), times = head.Items("times");
  std::vector<RunJournal::Entry> entries;
  for (const JsonNode& scale : head.Items("volts_per_code")) {
    const size_t i = entries.size();
    std::string source = i < sources.size() ? sources[i].Text() : "an unrecorded bridge";
    if (const std::string_view lead = "the bridge "; source.starts_with(lead))
      source.resize(std::min(source.find(' ', lead.size()), source.size()));
    entries.push_back({scale.Number(), source, i < times.size() ? times[i].Text() : ""});
  }
  return entries;
}

}  // namespace

bool RunJournal::IsIn(const Path& folder) { return fs::exists(folder / kHeadName); }

void RunJournal::Begin(const Path& folder, const Run& outline, const BenchSetup& setup) {
  Json head = NewDocument("spukit-unfinished-run");
  head.update({{"when", outline.provenance[0].second},
               {"sample_rate_hz", outline.sample_rate_hz},
               {"arguments_checksum", setup.arguments_checksum},
               {"plan", ToJson(outline.AsPlan())}});
  WriteFile(folder / kHeadName, FormatJson(head), true);
}

RunJournal::RunJournal(const Path& folder, const Run& outline) : folder_(folder) {
  const Path path = folder / kHeadName;
  const Json json = LoadJson(path);
  At(path.string(), [&] {
    const JsonNode head(json, path.string());
    head.ExpectFormat("spukit-unfinished-run");
    if (PlanFrom(head["plan"]) != outline.AsPlan() ||
        head["sample_rate_hz"].Number() != outline.sample_rate_hz) {
      Refuse(
          "this folder holds part of a different plan; name a new one, or replace it with --force");
    }
    begun_ = head["when"].Text();
    if (head.Has("arguments_checksum"))
      arguments_checksum_ = head["arguments_checksum"].SmallInteger();
    entries_ = ListedEntries(head);
  });
  const int64_t whole = fs::exists(folder / kLinesName) ? ReadLines(outline.captures.size()) : 0;
  lines_.emplace(folder / kLinesName, whole);
  for (size_t i = 0; i < entries_.size(); ++i) {
    if (i >= outline.captures.size() || !fs::exists(folder / CaptureFileName(i)))
      entries_.resize(i);
  }
}

int64_t RunJournal::ReadLines(size_t most) {
  const InputFile file(folder_ / kLinesName);
  LineReader reader(file);
  int64_t whole = 0;
  for (auto line = reader.Next(); line && reader.LineWasEnded(); line = reader.Next()) {
    const Json json = Json::parse(*line, nullptr, false);
    if (!json.is_object()) break;
    At(fmt::format("{}, line {}", (folder_ / kLinesName).string(), reader.LineNumber()), [&] {
      const JsonNode node(json, kLinesName);
      // A capture whose file was lost is taken again, and so are all that follow it.
      const auto number = static_cast<size_t>(node["capture"].Integer());
      if (number > entries_.size() || number >= most) node["capture"].Reject("the next capture");
      entries_.resize(number);
      entries_.push_back(
          {node["volts_per_code"].Number(), node["from"].Text(), node["when"].Text()});
    });
    whole = reader.Offset();
  }
  return whole;
}

void RunJournal::Add(Entry entry) {
  const Json line = {{"capture", entries_.size()},
                     {"volts_per_code", entry.volts_per_code},
                     {"from", entry.source},
                     {"when", entry.when}};
  lines_.value().Append(line.dump() + "\n");
  entries_.push_back(std::move(entry));
}

void RunJournal::Remove() {
  lines_.reset();
  for (const char* name : {kHeadName, kLinesName}) fs::remove(folder_ / name);
}

}  // namespace spu
