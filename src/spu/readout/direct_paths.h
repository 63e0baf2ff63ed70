#pragma once

#include <string>
#include <vector>

#include "spu/board/setting.h"

/// White noise has no end to its spectrum. Where it reaches a probe through resistors alone, only
/// the bandwidth of the instrument keeps the variance of the samples finite.
namespace spu {

/// Such a probe's bandwidth, in sample rates, unless the circuit states one.
constexpr double kAssumedBandwidth = 10;

/// Gives that bandwidth to each probe that needs one, and returns those probes. Throws InputError
/// for a probe whose noise a pole cannot limit. A board is left as it is.
std::vector<int> AssumeBandwidths(Device& device, const Setting& setting);

/// "white noise reaches the probe out with nothing to limit its bandwidth".
std::string DirectPathRemark(const Device& device, const std::vector<int>& probes);

}  // namespace spu
