#pragma once

#include <ceres/solver.h>
#include <glog/logging.h>

namespace spu {

/// Ceres on one thread, with nothing on the terminal: it logs a warning at each step that it takes
/// back.
inline ceres::Solver::Options QuietSolverOptions() {
  [[maybe_unused]] static const bool silenced = (FLAGS_minloglevel = google::GLOG_FATAL, true);
  ceres::Solver::Options options;
  options.logging_type = ceres::SILENT;
  options.num_threads = 1;
  options.function_tolerance = 1e-11;
  options.max_num_consecutive_invalid_steps = 20;
  return options;
}

}  // namespace spu
