#pragma once

#include "fitting/core/dataset.h"
#include "fitting/data/traces/driven_model.h"
#include "fitting/data/traces/measured_response.h"
#include "spu/board/allowances.h"

namespace spu {

/// The allowances for what lies between an instrument and the circuit that it drives: a sweep's
/// cables, or the gain of the channel that recorded a drive. A cable that plainly turns the phase,
/// against the model of `state`, is fitted from the start.
std::vector<Unknown> CableFlaws(const State& state, const TracePlace& place,
                                const ResponseWiring& wiring, const MeasuredResponse& response,
                                const Allowances& allowances);

/// The delay that best explains the phase of some ratios, and the weighted mean square of the
/// radians that it leaves. In a band that is not narrow, a constant phase counts as left.
struct CableTurn {
  double delay_s = 0, rest = 0;
};
CableTurn BeyondCable(const Vector& frequency_hz, const ComplexVector& ratios);

/// The delays that a response may have in it, other than none.
std::vector<double> LikelyDelays(const MeasuredResponse& response, double unit_s);

/// One port's delay, one way, and its loss. `top_hz` is the sweep's highest frequency.
Unknown CableDelay(ParameterKey key, const std::string& name, double top_hz,
                   const Allowances& allowances);
Unknown CableLoss(ParameterKey key, const std::string& name, const Allowances& allowances);

}  // namespace spu
