#pragma once

#include "fitting/core/fit.h"
#include "fitting/data/traces/trace_data.h"
#include "fitting/device/board_request.h"
#include "fitting/device/hypotheses.h"
#include "spu/system/system.h"

namespace spu {

/// What a board's fit is asked, beside its data. A diagnosis asks otherwise than a user does.
struct BoardJob {
  /// As BoardRequest::Impose: brings a rough fit to its scale, and says what is held and what is
  /// free.
  std::function<ProblemOptions(const std::vector<Condition>&, Device&, std::string& anchor)> impose;
  /// If it is not null, its known values and its allowances count.
  const BoardRequest* request = nullptr;
  /// Whether each cell's own inductor is told from the transformers beside it, which needs an
  /// inductor that works.
  bool coils_apart = true;
  /// Recordings that join the run; may be null.
  const AllTraces* traces = nullptr;
  std::vector<Band> excluded;
  int threads = 0;
  /// As SolverOptions has it, for the last solve.
  double close_enough = 0;
  bool plots = true;
};

/// A board's fit, lowered and raised again.
struct FittedBoard {
  FitResult result;
  /// With its record, which is not concluded. Its cells may be in the form of WithCoilsApart.
  Device device;
};

/// Runs the one fit on a run, from a rough fit of it. `conditions` are those of the run's datasets,
/// and `declared` is the device as the user gave it, at the run's rate.
FittedBoard FitFromRough(Recorded& run, std::vector<Condition> conditions, DeviceState rough,
                         const Device& declared, Bench bench, const BoardJob& job);

}  // namespace spu
