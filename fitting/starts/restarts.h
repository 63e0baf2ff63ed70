#pragma once

#include <vector>

#include "fitting/device/device_problem.h"

namespace spu {

/// Fits all datasets from a first guess, with the scale free. Under aliasing, a smaller capacitor
/// with less resistance can mimic a coupler and trap the solver. So where a coupled dataset stays
/// far off, its oddest coupler is started afresh. `close_enough` is as in ProblemOptions.
DeviceState FitWithRestarts(const DeviceState& guess, const std::vector<SpectralDataset>& datasets,
                            int threads, double close_enough = 0);

}  // namespace spu
