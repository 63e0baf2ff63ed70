#pragma once

#include <memory>

#include "fitting/core/dataset.h"
#include "fitting/data/traces/free_decay.h"
#include "fitting/data/traces/trace_data.h"

namespace spu {

/// The state that the circuit starts from, and each channel's offset, are not known.
std::unique_ptr<const TraceData> DecayDataOf(TracePlace place, FreeDecay decay);

/// How a system moves when nothing drives it, from sample to sample: x ← step · x, and the place's
/// channels read `read` · x.
struct FreeMotion {
  FreeMotion(const State& state, const TracePlace& place, double sample_rate_hz);
  Matrix step, read;
};

}  // namespace spu
