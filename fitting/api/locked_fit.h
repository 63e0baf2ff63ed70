#pragma once

#include "fitting/api/board_problem.h"
#include "fitting/lock/locked_run.h"

namespace spu {

/// Fits the first pass, with the options' values and the flaws that even a rough fit needs: each
/// channel's delay and AC coupling, and each cell's noise filter.
Device AfterFirstPass(LockedRun& locked, Device device, const Device& declared,
                      ProblemOptions options);

/// Gives a fit's device and its record all that the lock has found of the bench. Throws NoLock if
/// the device is no possible one.
void ReportLocked(const LockedRun& locked, const FitResult& result, const Device& declared,
                  BoardFit& fit);

/// The last solve of a locked fit may leave a third of a sigma among all the values together.
constexpr double kCloseEnoughWhenLocked = 0.05;
/// It is so nearly quadratic that it never needs more iterations.
constexpr int kLockedIterations = 30;

/// Locks on to the noise of a run, and fits the board and its flaws to the response from every
/// source to every channel. `rough` is where it starts, and `declared` is the device as the user
/// gave it, at the run's rate. The result has no spectra, and its record is not concluded. Throws
/// NoLock.
BoardFit FitLocked(const Run& run, Device rough, const Device& declared, BoardJob job);

}  // namespace spu
