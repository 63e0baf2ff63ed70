#pragma once

#include <optional>
#include <vector>

#include "spu/linalg/matrix.h"

/// Products and decompositions, nearly all through BLAS and LAPACK. Each call runs on one thread,
/// so that results do not depend on the number of cores. A long one throws Interrupted
/// soon after that is requested.
namespace spu {

using MatrixView = Eigen::Ref<const Matrix>;

/// A B.
Matrix Product(const MatrixView& a, const MatrixView& b);
/// A Bᵀ.
Matrix ProductTransposed(const MatrixView& a, const MatrixView& b);
/// C = A B + keep · C.
void MultiplyInto(const MatrixView& a, const MatrixView& b, double keep, Eigen::Ref<Matrix> c);
/// C += A Bᵀ.
void AddProductTransposed(const MatrixView& a, const MatrixView& b, Eigen::Ref<Matrix> c);
/// y = A x, where y is not x.
void MultiplyVector(const Matrix& a, const Eigen::Ref<const Vector>& x, Vector& y);
/// B = L B, for a lower triangular L.
void MultiplyByLower(const MatrixView& lower, Eigen::Ref<Matrix> b);
/// Aᵀ A.
Matrix Gram(const MatrixView& a);
/// Its lower triangle alone.
Matrix LowerGram(const MatrixView& a);
/// C = A B + keep · C in single precision, which is twice as fast.
void MultiplyFloats(const Eigen::Ref<const Eigen::MatrixXf>& a,
                    const Eigen::Ref<const Eigen::MatrixXf>& b, float keep,
                    Eigen::Ref<Eigen::MatrixXf> c);
/// Σ weights[k] · terms[k], of one or more terms.
Matrix WeightedSum(const std::vector<Matrix>& terms, const Vector& weights);
/// F P Fᵀ.
Matrix Congruence(const MatrixView& f, const MatrixView& p);
/// (A + Aᵀ) / 2.
Matrix Symmetrized(const Matrix& a);
/// A symmetric matrix, with each row and column divided by the root of its diagonal entry.
Matrix UnitDiagonal(const Matrix& a);

/// A⁻¹ B. Throws Error if A is singular.
Matrix Solve(Matrix a, Matrix b);
ComplexMatrix SolveComplex(ComplexMatrix a, ComplexMatrix b);
Matrix Inverse(const Matrix& a);

/// The lower triangular L with L Lᵀ = A; nothing unless A is positive definite.
std::optional<Matrix> Cholesky(Matrix a);

/// A = vectors · diag(values) · vectorsᵀ, values rising.
struct SymmetricEigen {
  Vector values;
  Matrix vectors;
};
SymmetricEigen DecomposeSymmetric(Matrix a);

/// A square G with G Gᵀ = A, for a positive semidefinite A whose rows may have any scale.
Matrix SquareRoot(const Matrix& a);

/// A · vectors = vectors · D, where D is block diagonal: a real value alone, and a pair
/// (x + iy, x − iy) with y > 0 as the block [x y; −y x].
struct RealModes {
  ComplexVector values;
  Matrix vectors;
};
RealModes DecomposeModes(Matrix a);
ComplexVector Eigenvalues(Matrix a);

/// A = basis · triangle · basisᵀ, with an orthogonal basis and a quasi-triangular middle.
struct Schur {
  Matrix basis;
  Matrix triangle;
  ComplexVector values;
};
Schur DecomposeSchur(Matrix a);

/// ‖found − wanted‖ / ‖wanted‖ in the Frobenius norm.
double RelativeError(const Matrix& found, const Matrix& wanted);

}  // namespace spu
