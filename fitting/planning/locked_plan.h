#pragma once

#include <optional>

#include "spu/board/setting.h"

namespace spu {

/// A locked fit tells the sources apart, so every cell is driven and many couplers are closed at
/// once. Each bank is first taken briefly with the couplers off, which gives the lags and a first
/// guess. There is no plan if the device or the budget does not allow a lock.
std::optional<Plan> LockedPlan(const Device& device, int64_t samples);

/// The sigmas that a locked fit of the plan would give, with the usual flaws free. Nothing if it
/// could not lock.
std::optional<std::vector<Estimate>> LockedSigmas(const Device& device, const Plan& plan,
                                                  const std::vector<std::string>& known,
                                                  int threads);

}  // namespace spu
