#pragma once

#include "fitting/core/curves.h"
#include "fitting/data/traces/distortion.h"

namespace spu {

/// A linear mode keeps its frequency and its damping as it dies away. This tests whether they
/// follow the square of its amplitude (Feldman, Non-linear system vibration analysis using Hilbert
/// transform, 1994). `straightened` is of the stretch that the trace has a model for.
std::optional<Distortion> FindDecayDistortion(const FittedTrace& trace, double level);

}  // namespace spu
