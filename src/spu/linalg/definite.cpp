#include "spu/linalg/definite.h"

#include "spu/linalg/interruptibly.h"
#include "spu/linalg/lapack.h"

namespace spu {

std::optional<Matrix> InverseIfDefinite(Matrix a) {
  const auto invert = [](Matrix& own) -> std::optional<Matrix> {
    const OneBlasThread one_thread;
    const int n = Rows(own), stride = std::max(1, n);
    if (LAPACKE_dpotrf(LAPACK_COL_MAJOR, 'L', n, own.data(), stride) != 0 ||
        LAPACKE_dpotri(LAPACK_COL_MAJOR, 'L', n, own.data(), stride) != 0)
      return std::nullopt;
    for (Index j = 1; j < n; ++j) own.col(j).head(j) = own.row(j).head(j).transpose();
    return std::move(own);
  };
  return Interruptibly(invert, std::move(a));
}

Matrix SolveLower(const Matrix& lower, Matrix b) {
  const OneBlasThread one_thread;
  const int n = Rows(lower), stride = std::max(1, n);
  LAPACKE_dtrtrs_work(LAPACK_COL_MAJOR, 'L', 'N', 'N', n, Columns(b), lower.data(), stride,
                      b.data(), stride);
  return b;
}

Vector SolveFactored(const Matrix& lower, Vector b) {
  const OneBlasThread one_thread;
  const int n = Rows(lower), stride = std::max(1, n);
  LAPACKE_dpotrs_work(LAPACK_COL_MAJOR, 'L', n, 1, lower.data(), stride, b.data(), stride);
  return b;
}

Matrix PivotedRoot(const Matrix& a) {
  const OneBlasThread one_thread;
  const Vector sigmas = a.diagonal().cwiseMax(1e-200).cwiseSqrt(), inverses = sigmas.cwiseInverse();
  Matrix lower = inverses.asDiagonal() * a * inverses.asDiagonal();
  const int n = Rows(a);
  Eigen::VectorXi pivots(n);
  int rank = 0;
  LAPACKE_dpstrf(LAPACK_COL_MAJOR, 'L', n, lower.data(), std::max(1, n), pivots.data(), &rank, -1);
  Matrix root = Matrix::Zero(n, rank);
  for (Index j = 0; j < rank; ++j) {
    for (Index i = j; i < n; ++i) root(pivots[i] - 1, j) = sigmas[pivots[i] - 1] * lower(i, j);
  }
  return root;
}

}  // namespace spu
