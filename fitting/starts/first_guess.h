#pragma once

#include <vector>

#include "fitting/device/device_problem.h"

namespace spu {

/// Brings a state from nominal to near the truth, so that users give no starting values. Each cell
/// that some dataset shows alone is fitted there: its banks from their variances, its resonance and
/// damping from a grid, and then all by the likelihood. It keeps the scale
/// of its banks.
DeviceState FirstGuess(DeviceState state, const std::vector<SpectralDataset>& datasets,
                       int threads);

/// The same for a locked fit. The spectra of a board with flaws lead the likelihood astray, so it
/// is used only where a resonance is so sharp that it would fall between the steps of the grid.
Device GuessForLock(Device device, const std::vector<SpectralDataset>& datasets, int threads);

}  // namespace spu
