#pragma once

#include "spu/circuit/model.h"
#include "spu/linalg/matrix.h"

namespace spu {

/// x' = drift · x + input · u and y = output · x + direct · u, from a model's sources u to its
/// outputs y, without their gains.
struct LinearSystem {
  Matrix drift, input, output, direct;
};

/// The state space of any linear network, active or not reciprocal. A mode that is over 100,000
/// times faster than the sample rate counts as instantaneous. Throws InputError, naming the parts,
/// if a mode grows or never dies away, and if the result is not true to the nodal equations.
LinearSystem ReduceActive(const Model& model);

/// Only the first of those checks.
void RequireStable(const Model& model);
bool IsStable(const Model& model);
/// The same for each setting of a circuit's plan, ahead of a real board's captures.
void RequireStable(const Device& device, const Plan& plan);

}  // namespace spu
