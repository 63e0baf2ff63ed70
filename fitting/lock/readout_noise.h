#pragma once

#include <vector>

#include "fitting/lock/locked_dataset.h"

namespace spu {

/// What is left of a locked run's samples once the chips' part is taken off: the readout's own
/// noise. Each function takes the datasets, and what the last pass found for each.

/// The frequencies of the tones in it, in cycles a sample.
std::vector<double> FindTones(const std::vector<LockedDataset>& datasets,
                              const std::vector<Correlated>& residuals, int channels);

/// Gives the device each channel's offset, white noise and 1/f noise, and the spurs. Gives the
/// record their estimates and lines, and a misfit for noise that is none of these. `tones` are
/// those that the pass took off, as LockedRun gives them.
void ReportReadoutNoise(const std::vector<LockedDataset>& datasets,
                        const std::vector<Correlated>& residuals, const std::vector<double>& tones,
                        Device& device, FitRecord& record);

}  // namespace spu
