#include "fitting/core/score_tests.h"

#include "spu/base/indices.h"
#include "spu/linalg/definite.h"
#include "spu/linalg/dense.h"

namespace spu {

ScoreTests::ScoreTests(Problem& problem) {
  // Less than this share of an unknown's own information is only the rounding of the rest.
  constexpr double kLeastEigenvalue = 1e-11;
  const std::vector<Unknown>& unknowns = problem.Unknowns();
  Vector priors = problem.PriorInformation(), gradient = problem.Gradient();
  const Vector of_priors = problem.PriorGradient();
  for (int i = 0; i < std::ssize(unknowns); ++i) {
    const bool free = unknowns[i].role == Unknown::Role::kFree;
    places_.push_back(free ? -1 : static_cast<int>(doubted_.size()));
    if (free) {
      gradient[i] += of_priors[i];
    } else {
      doubted_.push_back(i);
      priors[i] = std::numeric_limits<double>::infinity();
    }
  }
  const Index count = std::ssize(doubted_);
  present_ = Vector::NullaryExpr(count, [&](Index k) {
    return unknowns[doubted_[k]].prior.value().Distance(problem.Value(doubted_[k]));
  });
  slopes_ = Vector::NullaryExpr(count, [&](Index k) {
    return unknowns[doubted_[k]].SlopeOfPrior(problem.Value(doubted_[k]));
  });

  Matrix across = problem.Information()(Eigen::all, doubted_);
  for (size_t anchor = 0; anchor < problem.Anchors().size(); ++anchor) {
    const Vector root = problem.RootOfAnchor(anchor);
    across += root * root(doubted_).transpose();
  }
  const Matrix covariance = problem.Covariance(priors);
  free_step_ = -covariance * gradient;
  following_ = Matrix::Zero(priors.size(), 0);
  root_ = Matrix::Zero(0, count);
  if (count == 0) return;
  following_ = -Product(covariance, across);

  // Each is measured in the sigma that it would have if all else were known.
  const Matrix own = across(doubted_, Eigen::all);
  const Vector scales =
      (own.diagonal().array() > 0).select(own.diagonal().cwiseSqrt().cwiseInverse(), 1);
  const Matrix information = scales.asDiagonal() *
                             Symmetrized(own + Product(Matrix(across.transpose()), following_)) *
                             scales.asDiagonal();
  const Vector score = scales.cwiseProduct(gradient(doubted_) + across.transpose() * free_step_);
  const SymmetricEigen eigen = DecomposeSymmetric(information);
  const Index rank = (eigen.values.array() > kLeastEigenvalue).count();
  const Vector roots = eigen.values.tail(rank).cwiseSqrt();
  const Matrix basis = eigen.vectors.rightCols(rank).transpose();
  root_ = roots.asDiagonal() * basis * scales.cwiseProduct(slopes_).cwiseInverse().asDiagonal();
  offset_ = (basis * score).cwiseQuotient(roots) - root_ * present_;
}

void ScoreTests::Assume(const Vector& sigmas) {
  variances_ = sigmas(doubted_).cwiseAbs2();
  left_ = root_;
  residuals_ = offset_;
  if (root_.rows() == 0) return;
  // Most flaws are held at any one time, and add nothing here.
  std::vector<int> loose = Indices(static_cast<int>(doubted_.size()));
  std::erase_if(loose, [&](int k) { return variances_[k] == 0; });
  if (loose.empty()) return;
  const Matrix spread = root_(Eigen::all, loose) * variances_(loose).cwiseSqrt().asDiagonal();
  Matrix sum = ProductTransposed(spread, spread);
  // The share of the diagonal is for data so exact that the 1 is lost to rounding.
  sum.diagonal().array() += 1 + 1e-14 * sum.diagonal().array();
  const Matrix lower = Cholesky(sum).value();
  left_ = SolveLower(lower, root_);
  residuals_ = SolveLower(lower, offset_);
}

Vector ScoreTests::Step() const {
  const Vector distances = -variances_.cwiseProduct(left_.transpose() * residuals_),
               own = (distances - present_).cwiseQuotient(slopes_);
  Vector step = free_step_ + following_ * own;
  step(doubted_) = own;
  return step;
}

ScoreTests::Score ScoreTests::Of(const std::vector<int>& unknowns, const Vector& sigmas) const {
  std::vector<int> places;
  places.reserve(unknowns.size());
  for (const int unknown : unknowns) places.push_back(places_[unknown]);
  const Vector before = variances_(places),
               added = (sigmas.cwiseAbs2() - before).cwiseMax(0).cwiseSqrt();
  if (left_.rows() == 0 || places.empty()) return {0, 1, 0 * added};
  const Matrix columns = left_(Eigen::all, places), spread = columns * added.asDiagonal();
  Matrix sum = Gram(spread);
  sum.diagonal().array() += 1 + 1e-14 * sum.diagonal().array();
  const Matrix inverse = Inverse(sum);
  const Vector score = spread.transpose() * residuals_, steps = inverse * score;
  const double gain = score.dot(steps) / 2;
  // An unknown that the data hardly show within its sigma counts as only a part of one.
  const double degrees = std::max(1.0, static_cast<double>(places.size()) - inverse.trace());
  return {gain, ChiSquaredTail(2 * gain, degrees),
          -added.cwiseProduct(steps) -
              before.cwiseProduct(columns.transpose() * (residuals_ - spread * steps))};
}

}  // namespace spu
