#pragma once

#include <memory>
#include <string>

#include "spu/acquire/backend.h"
#include "spu/base/files.h"
#include "spu/spice/transient.h"

namespace spu {

enum class Engine { kNative, kSpice };

/// From "native" or "spice".
Engine ParseEngine(const std::string& name);

/// A file, or "nominal" or "published" for the built-in devices where no file has that name.
Device DeviceNamed(const std::string& name, const Path& folder = {});

/// A simulator playing a device.
std::unique_ptr<Backend> MakeSimulator(const Device& device, Engine engine, uint64_t seed,
                                       int threads = 0, const SpiceOptions& spice = {});

/// Fits and diagnoses model the trapezoid rule exactly, so their runs may take longer steps than a
/// run that is read as it is.
constexpr SpiceOptions kSpiceForFits{0.02};

}  // namespace spu
