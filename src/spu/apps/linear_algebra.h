#pragma once

#include "spu/apps/computer.h"

namespace spu {

struct Inversion {
  CovarianceEstimate inverse;
  /// Whether the matrix was not symmetric positive definite, so that the device held AᵀA.
  bool normal_equations = false;
  /// Against a digital inverse, which serves this figure alone.
  double error = 0;
};

/// The inverse as the covariance of the device's samples. Throws InputError for a matrix that is
/// not square, not finite or singular.
Inversion Invert(Computer& computer, const Matrix& matrix, int64_t samples);

struct SolveOptions {
  double tolerance = 1e-8;    ///< On ‖A x − b‖ / ‖b‖.
  int block = 0;              ///< Variables to a block; 0 for as many as the computer holds.
  int64_t samples = 1 << 16;  ///< For each block.
};

struct Solution {
  Vector x;
  double residual = 0;
  bool converged = false;
  bool normal_equations = false;
  int blocks = 0;
  /// Of conjugate gradients with the device's block inverses; with the diagonal alone; with
  /// nothing. -1 where they do not converge.
  int iterations = 0, diagonal_iterations = 0, plain_iterations = 0;
  /// Of the worst block. A rough inverse only costs iterations.
  Fidelity fidelity;
};

/// Conjugate gradients, preconditioned by the device's inverses of strongly coupled diagonal
/// blocks.
Solution SolveSystem(Computer& computer, const Matrix& matrix, const Vector& rhs,
                     const SolveOptions& options = {});

}  // namespace spu
