#include "fitting/core/sandwich.h"

#include <set>

#include "fitting/core/statistics.h"
#include "spu/base/indices.h"
#include "spu/linalg/definite.h"
#include "spu/linalg/dense.h"

namespace spu {
namespace {

/// A move with less than this share of the noise's variance is only rounding.
constexpr double kLeastShare = 0.01;

/// What leaving a block of data out of a fit does. Its leverage is its information times the
/// posterior covariance, and the others' pull grows by (1 − leverage)⁻¹ without it. No leverage
/// counts for more than `most`.
struct LeavingOut {
  LeavingOut(const Matrix& information, const Matrix& covariance, double most)
      : to_sigmas(PivotedRoot(covariance).transpose()),
        pulls(ProductTransposed(information, to_sigmas)) {
    Matrix left = -most * Product(to_sigmas, pulls);
    left.diagonal().array() += 1;
    std::optional<Matrix> inverse = InverseIfDefinite(left);
    growth = inverse ? std::move(*inverse) : Inverse(left);
  }

  /// Turns a gradient into coordinates in which the covariance is the identity.
  Matrix to_sigmas;
  /// The gradient for a step of 1 in each of those.
  Matrix pulls;
  /// (1 − leverage)⁻¹ in them, where it is symmetric.
  Matrix growth;
};

}  // namespace

Sandwich::Sandwich(Problem& problem, const Matrix& covariance, const Vector& step) {
  std::vector<Block> datasets, bands;
  for (const Term& term : problem.Terms())
    datasets.push_back({problem.UnknownsOf(datasets.size()), term.gradient, term.information});
  for (Term& band : problem.TakeBands())
    bands.push_back(
        {Indices(static_cast<int>(step.size())), band.gradient, std::move(band.information)});
  KeepIfDisagreeing(std::move(datasets), covariance, step);
  KeepIfDisagreeing(std::move(bands), covariance, step);
}

void Sandwich::KeepIfDisagreeing(std::vector<Block> blocks, const Matrix& covariance,
                                 const Vector& step) {
  // What only one block tells, nothing can disagree with.
  constexpr double kMostLeverage = 0.9;
  std::erase_if(blocks, [](const Block& block) { return block.unknowns.empty(); });
  const auto count = static_cast<double>(blocks.size());
  if (count < 2) return;
  SquareSum all;
  double least_chance = 1;
  std::vector<LeavingOut> leavings;
  for (Block& block : blocks) {
    const LeavingOut& leaving = leavings.emplace_back(
        block.spread, covariance(block.unknowns, block.unknowns), kMostLeverage);
    block.gradient += block.spread * step(block.unknowns);
    // This is Cook's distance, with its mean and its variance under a right model. Those need
    // growth² · leverage · (1 − leverage), which is a polynomial in what the growth adds to 1.
    Matrix added = leaving.growth / kMostLeverage;
    added.diagonal().array() -= 1 / kMostLeverage;
    const Matrix share = added - (1 - kMostLeverage) * Gram(added);
    SquareSum distance;
    distance.sum = (leaving.growth * (leaving.to_sigmas * block.gradient)).squaredNorm();
    distance.mean = share.trace();
    distance.variance = 2 * share.squaredNorm();
    all += distance;
    if (distance.mean > kLeastShare) least_chance = std::min(least_chance, distance.PValue());
  }
  // Each block's move is in part the mirror of the others'.
  all.variance *= count / (count - 1);
  const bool disagree = all.mean > kLeastShare &&
                        std::min(all.PValue(), count * least_chance) < policy::kFalseDisagreement;
  if (!disagree) return;
  for (size_t b = 0; b < blocks.size(); ++b) {
    const LeavingOut& leaving = leavings[b];
    Matrix growth =
        kMostLeverage * Product(Product(leaving.pulls, leaving.growth), leaving.to_sigmas);
    growth.diagonal().array() += 1;
    blocks[b].gradient = growth * blocks[b].gradient;
    // A block has had its share in the fit, which takes that much from its gradient's variance.
    blocks[b].spread =
        Congruence(growth, blocks[b].spread - ProductTransposed(leaving.pulls, leaving.pulls));
  }
  families_.push_back(std::move(blocks));
}

Matrix Sandwich::Excess(const Matrix& influences, const Vector& variances) const {
  constexpr double kFewestDegrees = 4;
  Matrix excess(variances.size(), families_.size());
  for (Index f = 0; f < excess.cols(); ++f) {
    Eigen::ArrayXd found = Eigen::ArrayXd::Zero(variances.size()), expected = found;
    for (const Block& block : families_[f]) {
      const Matrix own = influences(block.unknowns, Eigen::all);
      found += (own.transpose() * block.gradient).array().square();
      expected += Product(block.spread, own).cwiseProduct(own).colwise().sum().transpose().array();
    }
    // A variance from few blocks is itself rough, so the error has that of Student's t.
    const double degrees = std::max(kFewestDegrees, static_cast<double>(families_[f].size()) - 1);
    excess.col(f) = (expected > kLeastShare * variances.array())
                        .select((found / expected - 1) * degrees / (degrees - 2), NAN);
  }
  return excess;
}

double GainOfLeavingOut(Problem& problem, const Matrix& covariance,
                        const std::vector<size_t>& datasets) {
  std::set<int> all;
  for (const size_t d : datasets)
    all.insert(problem.UnknownsOf(d).begin(), problem.UnknownsOf(d).end());
  const std::vector<int> unknowns(all.begin(), all.end());
  const Index count = std::ssize(unknowns);
  if (count == 0) return 0;
  Vector gradient = Vector::Zero(count);
  Matrix information = Matrix::Zero(count, count);
  for (const size_t d : datasets) {
    std::vector<int> places = problem.UnknownsOf(d);
    for (int& place : places) place = PositionOf(unknowns, place);
    gradient(places) += problem.Terms()[d].gradient;
    information(places, places) += problem.Terms()[d].information;
  }
  // An unknown that only these datasets show has a leverage of 1, and no gradient.
  constexpr double kMostLeverage = 0.999;
  const LeavingOut leaving(information, covariance(unknowns, unknowns), kMostLeverage);
  const Vector score = leaving.to_sigmas * gradient;
  return score.dot(leaving.growth * score) / 2;
}

}  // namespace spu
