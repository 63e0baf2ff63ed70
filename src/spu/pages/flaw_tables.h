#pragma once

#include <vector>

#include "spu/board/parameter.h"
#include "spu/report/page.h"

namespace spu {

/// The flaws of each cell, of each channel and of each pair, as far as the device has any. With
/// sigmas where it has a fit.
std::vector<TextTable> FlawTables(const Device& device);

/// Whether those tables show a parameter.
bool InFlawTables(const Parameter& parameter);

/// Each cell's resonance and Q at each position of its bank, with the couplers off.
std::vector<TextTable> ResonanceTables(const Device& device);

}  // namespace spu
