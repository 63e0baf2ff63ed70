#pragma once

#include <vector>

#include "spu/linalg/matrix.h"

namespace spu {

/// e^A, or the trapezoid rule's approximation of it, with its derivative in any direction.
class Exponential {
 public:
  /// With `trapezoid_steps` n > 0 the value is ((I − A/2n)⁻¹ (I + A/2n))ⁿ instead.
  explicit Exponential(const Matrix& a, int trapezoid_steps = 0);
  const Matrix& Value() const { return value_; }
  /// d/dt of the value at A + t E.
  Matrix Derivative(const Matrix& e) const;

 private:
  // The value is (I + R)ⁿ for a rational function R of X = A/n. Powers are carried less the
  // identity, so that a slow mode keeps its digits beside a stiff one.
  bool trapezoid_;
  double fraction_;     ///< 1/n.
  Matrix x_, x2_, x4_;  ///< X and its powers.
  Matrix odd_;          ///< The numerator's odd part, divided by X.
  Matrix inverse_denominator_;
  struct Stage {
    Matrix before;  ///< The power that enters, less the identity.
    bool squares;   ///< Else it is multiplied by I + R.
  };
  Matrix first_;  ///< R.
  std::vector<Stage> stages_;
  Matrix value_;
};

/// e^(At) for many times t, where only a few rows of each are needed.
class Flow {
 public:
  explicit Flow(const Matrix& a);
  /// rows · e^(At), for any t of 0 or more.
  Matrix Rows(Matrix rows, double t) const;

 private:
  Matrix a_;
  /// e^(A / 2ᵏ) less the identity, from the largest k down to 0.
  std::vector<Matrix> halvings_;
};

/// One step of dx = A x dt + dW with Cov dW = D dt: x' = transition · x + w, Cov w = noise.
struct ExactStep {
  Matrix transition;
  Matrix noise;
};

/// Doubles up from a small step, which stays accurate for stiff A and for very short steps.
ExactStep Discretize(const Matrix& a, const Matrix& d, double step);

}  // namespace spu
