#pragma once

#include "fitting/data/traces/trace_data.h"
#include "fitting/device/board_request.h"

namespace spu {

/// Fits each recording that measures ohms by itself, to learn the board's scale. `fitted` is the
/// board as its run alone gives it.
std::vector<SweptScale> ScalesOfSweeps(const AllTraces& traces, const Device& fitted);

}  // namespace spu
