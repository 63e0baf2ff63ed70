#pragma once

#include "fitting/likelihood/fit.h"
#include "fitting/lock/locked_run.h"

namespace spu {

/// Each takes the solved problem of a locked run's present views, and the fitted device.

/// Tests the fit, once the record has its estimates. At a locked fit's precision every real board
/// misfits a little, so a misfit fails it only by what it does: to the responses, from which all
/// answers follow, or to the values.
void JudgeResponses(JointProblem& problem, const LockedRun& run, const Device& device,
                    FitRecord& record);

/// The response of each position of each bank, and of each coupler, from the capture in which the
/// fewest other couplers touch it.
std::vector<FittedResponse> ResponsesOf(JointProblem& problem, const LockedRun& run,
                                        const Device& device);

}  // namespace spu
