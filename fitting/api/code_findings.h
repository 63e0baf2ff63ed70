#pragma once

#include "spu/board/run.h"

namespace spu {

/// Says what the captures have shown of a fitted circuit's multi-bit parts: the codes that were
/// never tried, uneven steps, and a bit that those show to be stuck.
void ReportCodes(const std::vector<Run>& runs, Device& fitted);

}  // namespace spu
