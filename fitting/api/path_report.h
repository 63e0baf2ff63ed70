#pragma once

#include "fitting/data/paths/simulated_record.h"
#include "fitting/device/fit_options.h"

namespace spu {

/// Plays the fitted circuit beside a record. Adds the curve of each element over the signals that
/// it then sees, and each channel's histogram and hops.
void AddBendsAndSpreads(const SimulatedRecord& record, const FitResult& result, BoardFit& fit);

}  // namespace spu
