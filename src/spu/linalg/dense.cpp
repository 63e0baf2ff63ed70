#include "spu/linalg/dense.h"

#include <cblas.h>

#include "spu/base/error.h"
#include "spu/base/interrupt.h"
#include "spu/linalg/interruptibly.h"
#include "spu/linalg/lapack.h"
#include "spu/linalg/product_kernels.h"

namespace spu {
namespace {

/// A product of more multiplications than this goes to BLAS. It looks for an interrupt first, so
/// any long loop of dense algebra can be stopped.
constexpr double kLargeProduct = 1e5;
/// A product of more multiplications than this is done in parts, so that it can itself be stopped.
constexpr double kLongProduct = 4e9;

int Stride(const MatrixView& a) { return std::max(1, static_cast<int>(a.outerStride())); }

void Gemm(const MatrixView& a, const MatrixView& b, bool transpose_b, double keep,
          Eigen::Ref<Matrix> c) {
  if (c.size() == 0) return;
  const double work = static_cast<double>(c.size()) * static_cast<double>(a.cols());
  if (work <= kLargeProduct) {
    kernels::MultiplySmall(
        kernels::SmallProduct<double>{.rows = c.rows(),
                                      .inner = a.cols(),
                                      .columns = c.cols(),
                                      .a = a.data(),
                                      .a_across = a.outerStride(),
                                      .b = b.data(),
                                      .b_down = transpose_b ? b.outerStride() : 1,
                                      .b_across = transpose_b ? 1 : b.outerStride(),
                                      .keep = keep,
                                      .c = c.data(),
                                      .c_across = c.outerStride()});
    return;
  }
  CheckInterrupt();
  if (work > kLongProduct) {
    const Index first = c.cols() / 2, last = c.cols() - first;
    if (first > 0) {
      Gemm(a, transpose_b ? MatrixView(b.topRows(first)) : MatrixView(b.leftCols(first)),
           transpose_b, keep, c.leftCols(first));
      Gemm(a, transpose_b ? MatrixView(b.bottomRows(last)) : MatrixView(b.rightCols(last)),
           transpose_b, keep, c.rightCols(last));
      return;
    }
  }
  const OneBlasThread one_thread;
  cblas_dgemm(CblasColMajor, CblasNoTrans, transpose_b ? CblasTrans : CblasNoTrans, Rows(c),
              Columns(c), Columns(a), 1, a.data(), Stride(a), b.data(), Stride(b), keep, c.data(),
              Stride(c));
}

void Require(int status, const char* what) {
  if (status != 0) Fail("{} failed: the matrix is singular or not finite", what);
}

ComplexVector Combined(const Vector& real, const Vector& imaginary) {
  ComplexVector values(real.size());
  values.real() = real;
  values.imag() = imaginary;
  return values;
}

RealModes Geev(Matrix& a, bool with_vectors) {
  const OneBlasThread one_thread;
  const int n = Rows(a);
  Vector real(n), imaginary(n);
  Matrix vectors(n, with_vectors ? n : 1);
  Require(LAPACKE_dgeev(LAPACK_COL_MAJOR, 'N', with_vectors ? 'V' : 'N', n, a.data(), Stride(a),
                        real.data(), imaginary.data(), nullptr, 1, vectors.data(), Stride(vectors)),
          "an eigenvalue decomposition");
  return {Combined(real, imaginary), vectors};
}

Matrix Gesv(Matrix& a, Matrix& b) {
  const OneBlasThread one_thread;
  Eigen::VectorXi pivots(a.rows());
  Require(LAPACKE_dgesv(LAPACK_COL_MAJOR, Rows(a), Columns(b), a.data(), Stride(a), pivots.data(),
                        b.data(), Stride(b)),
          "a linear solve");
  return std::move(b);
}

std::optional<Matrix> Potrf(Matrix& a) {
  const OneBlasThread one_thread;
  if (LAPACKE_dpotrf(LAPACK_COL_MAJOR, 'L', Rows(a), a.data(), Stride(a)) != 0) return std::nullopt;
  a.triangularView<Eigen::StrictlyUpper>().setZero();
  return std::move(a);
}

SymmetricEigen Syevd(Matrix& a) {
  const OneBlasThread one_thread;
  Vector values(a.rows());
  Require(LAPACKE_dsyevd(LAPACK_COL_MAJOR, 'V', 'L', Rows(a), a.data(), Stride(a), values.data()),
          "a symmetric eigenvalue decomposition");
  return {values, std::move(a)};
}

Schur Gees(Matrix& a) {
  const OneBlasThread one_thread;
  const int n = Rows(a);
  Vector real(n), imaginary(n);
  Matrix basis(n, n);
  int sorted = 0;
  Require(LAPACKE_dgees(LAPACK_COL_MAJOR, 'V', 'N', nullptr, n, a.data(), Stride(a), &sorted,
                        real.data(), imaginary.data(), basis.data(), Stride(basis)),
          "a Schur decomposition");
  return {basis, std::move(a), Combined(real, imaginary)};
}

}  // namespace

Matrix Product(const MatrixView& a, const MatrixView& b) {
  Matrix c(a.rows(), b.cols());
  Gemm(a, b, false, 0, c);
  return c;
}

Matrix ProductTransposed(const MatrixView& a, const MatrixView& b) {
  Matrix c(a.rows(), b.rows());
  Gemm(a, b, true, 0, c);
  return c;
}

// NOLINTNEXTLINE(performance-unnecessary-value-param): Eigen passes writable views by value.
void MultiplyInto(const MatrixView& a, const MatrixView& b, double keep, Eigen::Ref<Matrix> c) {
  Gemm(a, b, false, keep, c);
}

// NOLINTNEXTLINE(performance-unnecessary-value-param): Eigen passes writable views by value.
void AddProductTransposed(const MatrixView& a, const MatrixView& b, Eigen::Ref<Matrix> c) {
  Gemm(a, b, true, 1, c);
}

void MultiplyVector(const Matrix& a, const Eigen::Ref<const Vector>& x, Vector& y) {
  const OneBlasThread one_thread;
  cblas_dgemv(CblasColMajor, CblasNoTrans, Rows(a), Columns(a), 1, a.data(), Stride(a), x.data(), 1,
              0, y.data(), 1);
}

void MultiplyByLower(const MatrixView& lower, Eigen::Ref<Matrix> b) {
  const OneBlasThread one_thread;
  cblas_dtrmm(CblasColMajor, CblasLeft, CblasLower, CblasNoTrans, CblasNonUnit, Rows(b), Columns(b),
              1, lower.data(), Stride(lower), b.data(), Stride(b));
}

Matrix Gram(const MatrixView& a) { return LowerGram(a).selfadjointView<Eigen::Lower>(); }

Matrix LowerGram(const MatrixView& a) {
  const OneBlasThread one_thread;
  Matrix lower = Matrix::Zero(a.cols(), a.cols());
  const auto at_once =
      static_cast<Index>(2 * kLongProduct / static_cast<double>(lower.size() + 1)) + 1;
  for (Index first = 0; first < a.rows(); first += at_once) {
    if (first > 0) CheckInterrupt();
    const auto rows = a.middleRows(first, std::min(at_once, a.rows() - first));
    cblas_dsyrk(CblasColMajor, CblasLower, CblasTrans, Columns(a), Rows(rows), 1, rows.data(),
                Stride(a), 1, lower.data(), Stride(lower));
  }
  return lower;
}

void MultiplyFloats(const Eigen::Ref<const Eigen::MatrixXf>& a,
                    const Eigen::Ref<const Eigen::MatrixXf>& b, float keep,
                    Eigen::Ref<Eigen::MatrixXf> c) {
  CheckInterrupt();
  kernels::MultiplySmall(kernels::SmallProduct<float>{c.rows(), a.cols(), c.cols(), a.data(),
                                                      a.outerStride(), b.data(), 1, b.outerStride(),
                                                      keep, c.data(), c.outerStride()});
}

Matrix WeightedSum(const std::vector<Matrix>& terms, const Vector& weights) {
  Matrix sum = weights[0] * terms[0];
  for (Index k = 1; k < weights.size(); ++k) sum += weights[k] * terms[k];
  return sum;
}

Matrix Congruence(const MatrixView& f, const MatrixView& p) {
  return ProductTransposed(Product(f, p), f);
}

Matrix Symmetrized(const Matrix& a) {
  // A large matrix is read across its columns a strip at a time, which the cache can hold.
  constexpr Index kStrip = 16;
  Matrix mean(a.rows(), a.cols());
  for (Index first = 0; first < a.rows(); first += kStrip) {
    if (first > 0) CheckInterrupt();
    const Index rows = std::min(kStrip, a.rows() - first);
    mean.middleRows(first, rows) =
        (a.middleRows(first, rows) + a.middleCols(first, rows).transpose()) / 2;
  }
  return mean;
}

Matrix UnitDiagonal(const Matrix& a) {
  const Vector unit = a.diagonal().cwiseSqrt().cwiseInverse();
  return Symmetrized(unit.asDiagonal() * a * unit.asDiagonal());
}

Matrix Solve(Matrix a, Matrix b) { return Interruptibly(Gesv, std::move(a), std::move(b)); }

ComplexMatrix SolveComplex(ComplexMatrix a, ComplexMatrix b) {
  const OneBlasThread one_thread;
  Eigen::VectorXi pivots(a.rows());
  Require(LAPACKE_zgesv(LAPACK_COL_MAJOR, Rows(a), Columns(b), a.data(), Rows(a), pivots.data(),
                        b.data(), Rows(b)),
          "a linear solve");
  return b;
}

Matrix Inverse(const Matrix& a) { return Solve(a, Matrix::Identity(a.rows(), a.rows())); }

std::optional<Matrix> Cholesky(Matrix a) { return Interruptibly(Potrf, std::move(a)); }

SymmetricEigen DecomposeSymmetric(Matrix a) { return Interruptibly(Syevd, std::move(a)); }

Matrix SquareRoot(const Matrix& a) {
  const Vector scale = a.diagonal().cwiseMax(0).cwiseSqrt();
  // Rows that are zero but for rounding must not be blown up to unit size.
  const Vector safe = scale.cwiseMax(1e-7 * scale.maxCoeff());
  if (safe.minCoeff() == 0) return Matrix::Zero(a.rows(), a.rows());
  const SymmetricEigen eigen =
      DecomposeSymmetric(safe.cwiseInverse().asDiagonal() * a * safe.cwiseInverse().asDiagonal());
  return safe.asDiagonal() * eigen.vectors * eigen.values.cwiseMax(0).cwiseSqrt().asDiagonal();
}

RealModes DecomposeModes(Matrix a) { return Interruptibly(Geev, std::move(a), true); }

ComplexVector Eigenvalues(Matrix a) { return Interruptibly(Geev, std::move(a), false).values; }

Schur DecomposeSchur(Matrix a) { return Interruptibly(Gees, std::move(a)); }

double RelativeError(const Matrix& found, const Matrix& wanted) {
  return (found - wanted).stableNorm() / wanted.stableNorm();
}

}  // namespace spu
