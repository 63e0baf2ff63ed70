#include "spu/linalg/projection.h"

#include "spu/base/interrupt.h"
#include "spu/linalg/blas_threads.h"
#include "spu/linalg/dense.h"
#include "spu/linalg/lapack.h"

namespace spu {

Projection::Projection(const Matrix& columns) : basis_(columns.rows(), 0), pivots_(columns.cols()) {
  // Of a column's length against the longest, and of the part of it that the others lack.
  constexpr double kShortest = 1e-12, kLeastNewShare = 3e-7;
  if (columns.size() == 0) return;
  CheckInterrupt();
  const Eigen::ArrayXd lengths = columns.colwise().norm();
  scales_ = (lengths > kShortest * lengths.maxCoeff()).select(lengths.inverse(), 0);
  Matrix factors = columns * scales_.asDiagonal();
  // Work of this size keeps LAPACK to its plain algorithm, which is the quicker for few columns.
  Vector reflectors(std::min(factors.rows(), factors.cols())), work(3 * factors.cols() + 1);
  const OneBlasThread one_thread;
  LAPACKE_dgeqp3_work(LAPACK_COL_MAJOR, Rows(factors), Columns(factors), factors.data(),
                      Rows(factors), pivots_.data(), reflectors.data(), work.data(), Rows(work));
  const auto rank = static_cast<int>((factors.diagonal().array().abs() > kLeastNewShare).count());
  triangle_ = factors.topLeftCorner(rank, rank);
  LAPACKE_dorgqr_work(LAPACK_COL_MAJOR, Rows(factors), rank, rank, factors.data(), Rows(factors),
                      reflectors.data(), work.data(), Rows(work));
  basis_ = factors.leftCols(rank);
}

Matrix Projection::Residual(const Matrix& columns) const {
  return Rank() == 0 ? columns : columns - Product(basis_, basis_.transpose().lazyProduct(columns));
}

Matrix Projection::Coefficients(const Matrix& columns) const {
  Matrix solved = basis_.transpose().lazyProduct(columns);
  Matrix coefficients = Matrix::Zero(std::ssize(pivots_), columns.cols());
  for (Index i = Rank(); i-- > 0;) {
    solved.row(i) /= triangle_(i, i);
    solved.topRows(i) -= triangle_.col(i).head(i).lazyProduct(solved.row(i));
    // LAPACK counts from 1.
    coefficients.row(pivots_[i] - 1) = scales_[pivots_[i] - 1] * solved.row(i);
  }
  return coefficients;
}

}  // namespace spu
