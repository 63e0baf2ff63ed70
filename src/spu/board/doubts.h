#pragma once

#include "spu/board/device.h"

/// Warnings about devices that are valid, but likely to mislead.
namespace spu {

/// If the device comes from a fit that did not explain its data.
void WarnOfFailedFit(const Device& device);

/// If a resonance is so far from the sample rate that a value must lack its power of ten.
void WarnOfUnits(const Device& device, const std::string& source);

}  // namespace spu
