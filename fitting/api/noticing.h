#pragma once

#include "fitting/data/traces/distortion.h"
#include "fitting/device/fit_options.h"

/// What a linear fit or a diagnosis of a device does about distortion in its waveforms.
namespace spu {

/// Looks at the waveforms of noise and of responses. Chips that can be locked on to count as a
/// recorded drive.
Nonlinearity NonlinearityOf(const std::vector<Run>& runs,
                            const std::vector<Measurement>& measurements, const Device& device);

/// If the data are distorted, says so and widens the errors. `refit` fits the straightened data.
void AllowForDistortion(const Nonlinearity& found, const std::function<BoardFit()>& refit,
                        BoardFit& fit);

}  // namespace spu
