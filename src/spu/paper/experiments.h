#pragma once

#include <string>
#include <vector>

#include "spu/apps/cost_model.h"
#include "spu/report/page.h"
#include "spu/tables/csv_writer.h"

namespace spu {

/// One of the paper's experiments, on simulated boards.
struct Experiment {
  std::string name;
  CsvTable table;
  /// Its first paragraph says how it agrees or disagrees with the paper.
  PageSection section;
};

std::vector<std::string> ExperimentNames();

/// Runs the named experiments, or all, and leaves report.html and NAME.csv in a folder.
std::vector<Experiment> Reproduce(std::vector<std::string> names, const Path& folder, uint64_t seed,
                                  int threads = 0, bool force = false);

/// The model's time and energy against Cholesky's, which is timed here up to a dimension and
/// extrapolated beyond.
Experiment AdvantageExperiment(const CostAssumptions& assumptions, int time_up_to);

}  // namespace spu
