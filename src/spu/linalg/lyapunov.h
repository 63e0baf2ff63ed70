#pragma once

#include <vector>

#include "spu/linalg/dense.h"

namespace spu {

/// Solves A P + P Aᵀ + D = 0 for any number of D (Bartels and Stewart).
class LyapunovSolver {
 public:
  /// Throws InputError unless every eigenvalue of A has a negative real part.
  explicit LyapunovSolver(const Matrix& a);
  Matrix Solve(const Matrix& d) const;
  const ComplexVector& Poles() const { return schur_.values; }

 private:
  Schur schur_;  ///< Its triangle is divided by `fastest_`, so that no power of a rate overflows.
  double fastest_;
};

/// Solves P = F P Fᵀ + Q for any number of Q, by doubling.
class DiscreteLyapunovSolver {
 public:
  /// Throws InputError unless the powers of F die away.
  explicit DiscreteLyapunovSolver(const Matrix& f);
  Matrix Solve(Matrix q) const;

 private:
  std::vector<Matrix> powers_;  ///< F, F², F⁴, ...
};

/// For x' = F x + w with Cov w = Q, read as y = H x + v with Cov v = R > 0: the steady covariance
/// of x given all earlier y, by the structure-preserving doubling algorithm.
Matrix PredictionCovariance(const Matrix& f, const Matrix& q, const Matrix& h, const Matrix& r);

}  // namespace spu
