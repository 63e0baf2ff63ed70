#include "fitting/planning/posterior.h"

#include "spu/linalg/dense.h"

namespace spu {
namespace {

/// A fully coupled board of 16 cells has a few less.
constexpr Index kMostForWholeCovariance = 400;

}  // namespace

Posterior::Posterior(Index values, const Vector& anchored)
    : values_(values),
      whole_(anchored.size() <= kMostForWholeCovariance),
      covariance_(Vector::Ones(anchored.size())) {
  if (!whole_) return;
  covariance_ = Matrix::Identity(anchored.size(), anchored.size()) -
                anchored * anchored.transpose() / (anchored.sum() + 1e-6);
}

Posterior::Update Posterior::Weigh(const std::vector<int>& variables,
                                   const Matrix& information) const {
  const Matrix own = whole_ ? Matrix(covariance_(variables, variables))
                            : Matrix(Vector(covariance_(variables, 0)).asDiagonal());
  Update update{variables, Symmetrized(Solve(
                               Matrix::Identity(own.rows(), own.rows()) + Product(information, own),
                               information))};
  if (whole_) {
    const Matrix reach =
        covariance_.diagonal().head(values_).cwiseSqrt().cwiseInverse().asDiagonal() *
        covariance_(Eigen::seqN(0, values_), variables);
    update.gain = Gram(reach).cwiseProduct(update.update).sum();
  } else {
    for (Index i = 0; i < own.rows(); ++i)
      update.gain += variables[i] < values_ ? own(i, i) * update.update(i, i) : 0;
  }
  return update;
}

void Posterior::Apply(const Update& update) {
  if (whole_) {
    const Matrix reach = covariance_(Eigen::all, update.variables);
    MultiplyInto(Product(reach, -update.update), reach.transpose(), 1, covariance_);
  } else {
    const Vector before = covariance_(update.variables, 0);
    covariance_(update.variables, 0) =
        before - before.cwiseAbs2().cwiseProduct(update.update.diagonal());
  }
}

}  // namespace spu
