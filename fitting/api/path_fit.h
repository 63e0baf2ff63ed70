#pragma once

#include "fitting/device/recordings.h"

namespace spu {

/// Whether FitPaths can take a circuit and its recordings: it has an element that bends, the native
/// engine can step it, and all its noise is in waveforms.
bool CanFitPaths(const CircuitRecordings& recordings, const std::vector<Measurement>& measurements,
                 const Device& circuit, const FitOptions& options);

/// Fits a circuit as it is, and not its tangent, to waveforms of its noise and of its responses.
/// Sweeps and ring-downs join in as small signals.
BoardFit FitPaths(const CircuitRecordings& recordings, const std::vector<Measurement>& measurements,
                  const Device& circuit, const FitOptions& options);

}  // namespace spu
