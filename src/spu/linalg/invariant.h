#pragma once

#include <vector>

#include "spu/linalg/dense.h"

namespace spu {

/// Replaces A by D⁻¹ A D, whose rows and columns are of like size, and returns the diagonal of D.
Vector Balance(Matrix& a);

/// The part of a matrix A that belongs to some of its eigenvalues: A · right = right · block,
/// left · A = block · left, and left · right = I.
struct InvariantPart {
  Matrix right, left, block;
};

/// `chosen` goes with the decomposition's values. Choosing one of a complex pair takes both.
InvariantPart InvariantPartOf(Schur schur, const std::vector<bool>& chosen);

}  // namespace spu
