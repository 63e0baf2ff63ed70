#pragma once

#include <optional>

#include "spu/linalg/matrix.h"

namespace spu {

/// The inverse of a symmetric positive definite matrix, in that matrix's own memory and in a third
/// of the time that Inverse takes. Nothing if it is not definite to rounding.
std::optional<Matrix> InverseIfDefinite(Matrix a);

/// lower⁻¹ b, for a lower triangular matrix such as a Cholesky factor.
Matrix SolveLower(const Matrix& lower, Matrix b);

}  // namespace spu
