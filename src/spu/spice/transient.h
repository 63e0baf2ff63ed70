#pragma once

#include <memory>

#include "spu/acquire/backend.h"

namespace spu {

struct SpiceOptions {
  /// The largest error allowed in a correlation between cell voltages, at any lag, and with a noise
  /// source in the samples themselves, rms. The fewest steps that keep it are taken. Variances are
  /// exact under white noise, whatever the step.
  double accuracy = 0.005;
  /// For one job of a worker; 0 to go by its size.
  double timeout_s = 0;
};

/// ngspice playing a device, readout included.
std::unique_ptr<Backend> MakeSpiceBackend(const Device& device, uint64_t seed, int threads = 0,
                                          const SpiceOptions& options = {});

}  // namespace spu
