#pragma once

#include "fitting/api/board_problem.h"

namespace spu {

/// Locks on to the noise of a run, and fits the board and its flaws to the response from every
/// source to every channel. `rough` is where it starts, and `declared` is the device as the user
/// gave it, at the run's rate. The result has no spectra, and its record is not concluded. Throws
/// NoLock.
BoardFit FitLocked(const Run& run, Device rough, const Device& declared, BoardJob job);

}  // namespace spu
