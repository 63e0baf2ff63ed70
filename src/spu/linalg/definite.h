#pragma once

#include <optional>

#include "spu/linalg/matrix.h"

namespace spu {

/// The inverse of a symmetric positive definite matrix, in that matrix's own memory and in a third
/// of the time that Inverse takes. Nothing if it is not definite to rounding.
std::optional<Matrix> InverseIfDefinite(Matrix a);

/// lower⁻¹ b, for a lower triangular matrix such as a Cholesky factor.
Matrix SolveLower(const Matrix& lower, Matrix b);

/// A⁻¹ b, given A's Cholesky factor.
Vector SolveFactored(const Matrix& lower, Vector b);

/// R with R Rᵀ = A, for a positive semidefinite A whose rows may have any scale. It has a column
/// for each direction of A that is more than rounding.
Matrix PivotedRoot(const Matrix& a);

}  // namespace spu
