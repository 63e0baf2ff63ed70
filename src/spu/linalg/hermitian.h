#pragma once

#include "spu/linalg/matrix.h"

/// Small Hermitian matrices, such as the cross spectra of one frequency.
namespace spu {

/// The lower triangular L with L Lᴴ = A, in place. Returns log det A, or NaN.
double FactorHermitian(ComplexMatrix& a);

/// Reads only the lower triangle.
void InvertLower(const ComplexMatrix& lower, ComplexMatrix& inverse);

/// A = vectors · diag(values) · vectorsᴴ, values rising.
struct HermitianEigen {
  Vector values;
  ComplexMatrix vectors;
};
HermitianEigen DecomposeHermitian(ComplexMatrix a);

}  // namespace spu
