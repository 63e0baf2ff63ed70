#pragma once

#include "fitting/api/board_problem.h"

namespace spu {

/// Fits a board to the cross spectra of a run. `start` is the StartingDevice, and `declared` the
/// device as the user gave it, at the run's rate. The record of the result is not concluded.
BoardFit FitSpectra(const Run& run, const Device& start, const Device& declared, BoardJob job,
                    bool spice_model);

}  // namespace spu
