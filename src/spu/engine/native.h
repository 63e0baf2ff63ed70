#pragma once

#include <memory>

#include "spu/acquire/backend.h"
#include "spu/circuit/predictions.h"
#include "spu/engine/path_sink.h"

namespace spu {

struct NativeOptions {
  /// Where the engine steps: the error of a path, as a share of its rms. 0 stands for 0.5%, or with
  /// a drive 0.02%.
  double accuracy = 0;
  /// Samples that a circuit's source plays, band-limited and from rest, in place of its noise. The
  /// source may be left out if there is only one.
  Vector drive;
  std::string driven_source;
};

/// The native engine playing a device, readout included. For small signals it is exact: it has no
/// step size. It steps a circuit that is not linear, and one that plays a drive. Throws InputError
/// if the device has no operating point, or runs away.
std::unique_ptr<Backend> MakeNativeBackend(const Device& device, uint64_t seed, int threads = 0,
                                           const NativeOptions& options = {});

/// One trajectory's voltages, currents, fluxes or charges, in SI units and with no readout.
/// The rows are the first quantity of every cell, then the second, and so on.
void SimulateQuantities(const Device& device, const CaptureRequest& request,
                        const std::vector<Quantity>& quantities, uint64_t seed, int threads,
                        const PathSink& sink);

}  // namespace spu
