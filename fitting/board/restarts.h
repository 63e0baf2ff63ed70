#pragma once

#include <vector>

#include "fitting/likelihood/model_spectra.h"

namespace spu {

/// Fits all views from a first guess, with the scale free. Under aliasing, a smaller capacitor with
/// less resistance can mimic a coupler and trap the solver. So where a coupled view stays far off,
/// its oddest coupler is started afresh. `close_enough` is as in JointOptions.
DeviceState FitWithRestarts(const DeviceState& guess, const std::vector<View>& views, int threads,
                            double close_enough = 0);

}  // namespace spu
