#include "fitting/traces/least_squares.h"

#include "spu/linalg/dense.h"

namespace spu {

Term LeastSquaresTerm(const Vector& residuals, const Matrix& slopes) {
  Term term{.cost = residuals.squaredNorm() / 2};
  if (slopes.cols() == 0) return term;
  term.gradient = -slopes.transpose().lazyProduct(residuals);
  term.information = Gram(slopes);
  return term;
}

}  // namespace spu
