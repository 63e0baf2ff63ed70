#pragma once

#include <memory>

#include "spu/board/device.h"
#include "spu/board/parameter.h"
#include "spu/system/system.h"

/// The door between a Device, which files and users have, and the System that a fit works on.
namespace spu {

std::shared_ptr<const System> SystemOf(Device device, SpiceWorkers* spice = nullptr);

/// The device that a system was made of, with these values in it.
Device Raise(const System& system, const Values& values);

/// System::Nudge, on a device.
double Nudge(const Parameter& parameter, double step, Device& device);

/// The power of a parameter that its effect is proportional to, while that effect is small: -1 for
/// a pole and for a load's resistance, and otherwise 1.
double PowerOfEffect(const Parameter& parameter);

/// Whether the device marks neither a cell of the group nor a coupler closed in it as unusable.
bool GroupIsUsable(const Device& device, const Setting& setting, const std::vector<int>& cells);

/// The samples after which a device's noise repeats; 0 if it never does.
int64_t NoisePeriodSamples(const Device& device);

}  // namespace spu
