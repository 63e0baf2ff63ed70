#pragma once

#include "fitting/circuit/request.h"

namespace spu {

/// The chance that the tests of a circuit's held values, or of its tolerances, accuse a right one.
constexpr double kContradiction = 2e-4;

/// What the data say against a value that a fit held.
struct Contradiction {
  std::optional<Finding> finding;
  /// How far each of the problem's variables would move if that value were free too.
  Vector shifts;
};

/// Score tests of a solved problem: of each part that it holds, each probe's gain, each source's
/// slope, and all slopes together. A held value that is wrong moves the fitted ones by many sigmas
/// long before the residuals show anything. `widening` is what a misfit has already put on them.
Contradiction TestHeldValues(JointProblem& problem, const CircuitRequest& request, double widening);

}  // namespace spu
