#pragma once

#include "fitting/core/problem.h"

namespace spu {

/// Rao's score tests of what a fit holds or believes. They need the likelihood at one point only,
/// with its derivatives by all that is in doubt, and take it as quadratic from there.
///
/// The free unknowns are profiled out. For the others the data then leave a cost ½|e + Rᵀy|², where
/// y are their distances from their priors' centres. A hypothesis is a set of variances V for y,
/// in which 0 holds a value. It costs ½ eᵀ(1 + RᵀVR)⁻¹e at best, so each test is one of a variance
/// component (Lin, Biometrika 84, 309, 1997).
class ScoreTests {
 public:
  /// The problem has the held unknowns too, and need not be solved.
  explicit ScoreTests(Problem& problem);

  /// Takes a sigma for each of the problem's unknowns. Those of the free ones do not matter.
  void Assume(const Vector& sigmas);
  /// Under that assumption: the least cost, less a constant, and the step of all unknowns to there.
  double Cost() const { return residuals_.squaredNorm() / 2; }
  Vector Step() const;

  struct Score {
    /// The fall of the cost, and the chance of so much under the assumption.
    double gain = 0, p_value = 1;
    /// Where the unknowns would then lie, from their priors' centres.
    Vector distances;
  };
  /// The test of giving some unknowns, by their positions in the problem, these larger sigmas.
  Score Of(const std::vector<int>& unknowns, const Vector& sigmas) const;

 private:
  /// The positions of the unknowns that are not free, and each unknown's place among those.
  std::vector<int> doubted_, places_;
  /// Their present distances, and the derivatives of those.
  Vector present_, slopes_;
  /// The free unknowns' step while the others stay, and how it changes as those move.
  Vector free_step_;
  Matrix following_;
  /// Rᵀ and e.
  Matrix root_;
  Vector offset_;
  /// V's diagonal. Then Rᵀ and e again, each divided by the Cholesky factor of 1 + RᵀVR.
  Vector variances_;
  Matrix left_;
  Vector residuals_;
};

}  // namespace spu
