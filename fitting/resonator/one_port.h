#pragma once

#include "fitting/resonator/evidence.h"
#include "spu/board/allowances.h"

namespace spu {

/// A one-port's sweep as that of an inductor, a capacitor and their loss.
struct LumpedFit {
  Wiring wiring = Wiring::kParallel;
  /// Its unknowns are the resonance, Q and √(L/C). Then comes the coil's share of the loss, if
  /// the wiring has two, and last the delay of a cable, if the data call for one.
  /// WithBudget always has that delay, and after it the cable's loss.
  Likelihood likelihood;
  Optimum optimum;
  std::optional<Estimate> delay_s;
  Vector model, residuals;
  ResidualNoise noise;
  /// As ModalFit's.
  double score = 0;
};

/// The likeliest wiring; nothing if none can be fitted. `delay_s` is a cable's, if one is
/// suspected.
std::optional<LumpedFit> FitLumped(const MeasuredResponse& sweep, const OnePort& port,
                                   std::optional<double> delay_s);

/// The final fit of that wiring, which allows for the cable.
LumpedFit WithBudget(LumpedFit fit, const MeasuredResponse& sweep, const OnePort& port,
                     const Allowances& allowances);

/// "R, L and C in parallel".
std::string Described(Wiring wiring);

}  // namespace spu
