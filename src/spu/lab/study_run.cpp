#include "spu/lab/study_run.h"

#include <limits>

#include "spu/base/error.h"
#include "spu/base/files.h"
#include "spu/base/folders.h"
#include "spu/base/input_guard.h"
#include "spu/base/limits.h"
#include "spu/base/line_reader.h"
#include "spu/base/notices.h"
#include "spu/base/parallel.h"
#include "spu/base/text.h"
#include "spu/lab/study_board.h"
#include "spu/tables/csv_writer.h"

namespace spu {
namespace {

namespace fs = std::filesystem;

/// The first line tells the study and the seed; each further one is a board's row.
constexpr const char* kJournal = "journal.jsonl";

struct RowSpan {
  int64_t offset = 0, bytes = 0;
};

/// Where each finished board's row lies. Returns the length of what is whole.
int64_t IndexJournal(const Path& path, const Json& header, std::vector<RowSpan>& rows) {
  const InputFile file(path);
  LineReader reader(file, file.Size());
  const Json first = Json::parse(reader.Next().value_or(""), nullptr, false);
  // An earlier release may have written the same study in other words.
  const bool same = At(path.string(), [&] {
    const JsonNode node(first, path.string());
    node.ExpectFormat("spukit-sweep");
    Json study = node["study"].Raw();
    study["device"] = ToJson(DeviceFrom(node["study"]["device"], path.parent_path()));
    return node["seed"].Raw() == header["seed"] && study == header["study"];
  });
  if (!same) {
    Refuse(
        "{}: holds the boards of a different study or seed; name a new folder, or replace it with "
        "--force",
        path.parent_path().string());
  }
  int64_t whole = reader.Offset();
  while (const auto line = reader.Next()) {
    const Json row = Json::parse(*line, nullptr, false);
    if (!reader.LineWasEnded() || !row.is_object() || !row.contains("board") ||
        !row["board"].is_number_unsigned() || row["board"] >= rows.size())
      break;
    rows[row["board"]] = {whole, reader.Offset() - whole};
    whole = reader.Offset();
  }
  return whole;
}

void WriteResults(const Study& study, const Path& folder, const std::vector<RowSpan>& rows,
                  SweepResult& result) {
  const std::vector<std::string> columns = StudyColumns(study);
  const InputFile journal(folder / kJournal);
  CsvWriter results(folder / "results.csv", columns),
      timings(folder / "timings.csv", {"board", "seconds"});
  for (const RowSpan& span : rows) {
    const Json row = Json::parse(journal.ReadUpTo(span.offset, span.bytes));
    CsvRow line;
    for (const std::string& column : columns) {
      if (column == "failure") {
        line.emplace_back(row.value(column, ""));
      } else {
        line.emplace_back(row.contains(column) && row[column].is_number()
                              ? row[column].get<double>()
                              : std::numeric_limits<double>::quiet_NaN());
        result.columns[column].push_back(std::get<double>(line.back()));
      }
    }
    if (row.contains("failure"))
      ++result.failures[result.failures.size() < 20 ? Printable(row.value("failure", ""), 200)
                                                    : "others"];
    results.Add(line);
    timings.Add(CsvRow{line[0], row.value("seconds", 0.0)});
  }
  timings.Commit();
  results.Commit();
}

}  // namespace

Scheduler ThreadScheduler(int threads) {
  return [threads](const Study& study, const std::vector<int64_t>& boards,
                   const std::function<void(const std::string&)>& done) {
    BoardExaminer examiner(study);
    std::mutex mutex;
    ParallelFor(std::ssize(boards), threads, [&](int64_t i) {
      const std::string row = examiner.Examine(boards[i]);
      const std::lock_guard lock(mutex);
      done(row);
    });
  };
}

SweepResult RunStudy(const Study& study, const Path& folder, const Scheduler& scheduler,
                     bool force) {
  double grid = 1;
  for (const Study::Variation& variation : study.vary)
    grid *= std::max(1.0, static_cast<double>(variation.values.size()));
  if (grid > static_cast<double>(study.boards))
    Warn(fmt::format("the grid has {:g} points, and with {} some are not tried", grid,
                     Count(study.boards, "board")));
  Json header = NewDocument("spukit-sweep");
  header.update({{"seed", study.seed}, {"study", ToJson(study)}});
  std::optional<FolderLock> lock;
  if (force || !fs::exists(folder / kJournal)) {
    OutputFolder output(folder, force);
    WriteFile(output.Staging() / kJournal, header.dump() + "\n", true);
    lock = output.Commit();
  } else {
    lock.emplace(folder);
  }
  RemoveLeftovers(folder);
  std::vector<RowSpan> rows(study.boards);
  AppendFile journal(folder / kJournal, IndexJournal(folder / kJournal, header, rows));
  std::vector<int64_t> missing;
  for (int64_t board = 0; board < study.boards; ++board) {
    if (rows[board].bytes == 0) missing.push_back(board);
  }
  SweepResult result;
  int64_t finished = result.resumed = study.boards - std::ssize(missing);
  {
    const SubTask task("sweeping", 0, 1);
    scheduler(study, missing, [&](const std::string& row) {
      journal.Append(row);
      task.Report(static_cast<double>(++finished) / static_cast<double>(study.boards));
    });
  }
  IndexJournal(folder / kJournal, header, rows);
  WriteResults(study, folder, rows, result);
  const std::vector<double>& passes = result.columns.at("pass");
  result.boards = study.boards;
  result.passed = std::count(passes.begin(), passes.end(), 1.0);
  result.yield_interval =
      YieldInterval(static_cast<double>(result.passed), static_cast<double>(result.boards));
  StudyPage(study, result).Save(folder / "report.html");
  return result;
}

Study LoadStudy(const Path& path, const SweepOptions& options) {
  if (options.boards < 0 || options.boards > limits::kStudyBoards)
    Refuse("boards: found {}, expected 1 to {}", options.boards, limits::kStudyBoards);
  Study study = LoadStudy(path);
  study.seed = options.seed;
  if (options.boards > 0) study.boards = options.boards;
  return study;
}

SweepResult Sweep(const Path& study, const Path& folder, const SweepOptions& options) {
  const InputGuard guard;
  return RunStudy(LoadStudy(study, options), folder, ThreadScheduler(options.threads),
                  options.force);
}

Json ToJson(const SweepResult& result) {
  return {{"boards", result.boards},
          {"passed", result.passed},
          {"resumed", result.resumed},
          {"failures", result.failures},
          {"yield_interval", result.yield_interval}};
}

}  // namespace spu
