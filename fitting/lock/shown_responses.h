#pragma once

#include "fitting/core/curves.h"
#include "fitting/lock/locked_run.h"

namespace spu {

/// The response of each position of each bank, and of each coupler, from the capture in which the
/// fewest other couplers touch it. The first datasets of the solved problem are the run's.
std::vector<FittedResponse> ResponsesOf(Problem& problem, const LockedRun& run,
                                        const Device& device);

}  // namespace spu
