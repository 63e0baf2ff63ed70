#pragma once

#include <memory>

#include "spu/acquire/backend.h"
#include "spu/circuit/predictions.h"
#include "spu/engine/path_sink.h"

namespace spu {

/// The native engine playing a device, readout included. It is exact: it has no step size.
/// Throws InputError if the device has no operating point, or is not stable.
std::unique_ptr<Backend> MakeNativeBackend(const Device& device, uint64_t seed, int threads = 0);

/// One trajectory's voltages, currents, fluxes or charges, in SI units and with no readout.
/// The rows are the first quantity of every cell, then the second, and so on.
void SimulateQuantities(const Device& device, const CaptureRequest& request,
                        const std::vector<Quantity>& quantities, uint64_t seed, int threads,
                        const PathSink& sink);

}  // namespace spu
