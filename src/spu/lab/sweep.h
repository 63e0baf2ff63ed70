#pragma once

#include <functional>
#include <map>

#include "spu/lab/study.h"
#include "spu/report/page.h"

namespace spu {

/// Has each of `boards` examined somewhere, and gives `done` each row, one at a time, in any order.
using Scheduler = std::function<void(const Study&, const std::vector<int64_t>& boards,
                                     const std::function<void(const std::string& row)>& done)>;

Scheduler ThreadScheduler(int threads = 0);

struct SweepResult {
  /// The numeric columns, board by board; NaN where a board has no value.
  std::map<std::string, std::vector<double>> columns;
  /// How many boards failed for each reason.
  std::map<std::string, int> failures;
  /// Boards that an earlier try had finished.
  int64_t resumed = 0;
  Page page;
};

/// Leaves results.csv, timings.csv and report.html in a folder. Each finished board is on the disk
/// at once, and the same call resumes. Throws InputError if the folder holds another study or seed.
SweepResult Sweep(const Study& study, const Path& folder, const Scheduler& scheduler,
                  bool force = false);

/// The yield, the distributions and which tolerance matters.
Page StudyPage(const Study& study, const SweepResult& result);

/// Wilson's 95% interval for a share.
std::pair<double, double> YieldInterval(double passed, double boards);

}  // namespace spu
