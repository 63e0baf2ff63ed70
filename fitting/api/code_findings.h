#pragma once

#include "fitting/core/problem.h"
#include "spu/board/run.h"

namespace spu {

/// Takes from a fitted circuit's uneven steps the codes that its data say next to nothing of, such
/// as those of a link while that was open.
void DropUnmeasuredCodes(Problem& problem, Device& fitted);

/// Says what the captures have shown of a fitted circuit's multi-bit parts: the codes that were
/// never tried, uneven steps, and a bit that those show to be stuck.
void ReportCodes(const std::vector<Run>& runs, Device& fitted);

}  // namespace spu
