#include "fitting/lock/sample_grid.h"

#include "spu/board/sequence.h"
#include "spu/linalg/dense.h"

namespace spu {

SampleGrid::SampleGrid(double start, double ratio, int64_t samples, double radians)
    : start_(start), ratio_(ratio), samples_(samples) {
  // A polynomial is left out once it would hold less than this share of the fastest wave.
  constexpr double kNegligible = 3e-3;
  constexpr Index kMostOrders = 32;
  // Under one clock the instants repeat. Otherwise an even choice of the samples stands for all.
  constexpr Index kStretches = 61, kStretch = 1024;
  Eigen::ArrayXd x;
  if (ClockPhases(ratio) > 0 || samples <= kStretches * kStretch) {
    x = InstantsOf(0, ClockPhases(ratio) > 0 ? ClockPhases(ratio) : samples);
  } else {
    x.resize(kStretches * kStretch);
    for (Index k = 0; k < kStretches; ++k)
      x.segment(k * kStretch, kStretch) =
          InstantsOf((2 * k + 1) * samples / (2 * kStretches) - kStretch / 2, kStretch);
  }

  // Stieltjes' method finds the recurrence, and Golub and Welsch's the rule from that.
  // A pulse has kinks, which a rule with only one point for each polynomial would alias.
  constexpr Index kPointsForEach = 3, kMostPoints = 48;
  Matrix recurrence = Matrix::Zero(kMostPoints + 1, kMostPoints + 1);
  Eigen::ArrayXd before = 0 * x, present = before + 1;
  Index orders = 0, points = 0;
  double spread = 0;
  for (double share = 1; points < std::clamp<Index>(kPointsForEach * orders, 1, kMostPoints);) {
    const double mean = recurrence(points, points) = (x * present.square()).mean();
    before = (x - mean) * present - spread * before;
    spread = recurrence(points + 1, points) = std::sqrt(before.square().mean());
    ++points;
    if (share > kNegligible && orders < kMostOrders)
      share *= spread * radians / static_cast<double>(++orders);
    if (spread < 1e-6) break;
    before /= spread;
    before.swap(present);
  }
  means_ = recurrence.diagonal().head(orders);
  spreads_ = Vector::Zero(orders);
  spreads_.tail(orders - 1) = recurrence.diagonal(-1).head(orders - 1);
  const SymmetricEigen rule = DecomposeSymmetric(recurrence.topLeftCorner(points, points));
  instants_ = rule.values;
  coefficients_ =
      rule.vectors.row(0).transpose().asDiagonal() * rule.vectors.topRows(orders).transpose();
}

Eigen::ArrayXd SampleGrid::InstantsOf(int64_t first, Index count) const {
  return Eigen::ArrayXd::NullaryExpr(
      count, [&](Index k) { return Time(first + k) - static_cast<double>(Chip(first + k)); });
}

Matrix SampleGrid::Polynomials(int64_t first, Index count) const {
  Matrix values = Matrix::Ones(count, Orders());
  if (Orders() == 1) return values;
  const Eigen::ArrayXd x = InstantsOf(first, count);
  for (Index n = 0; n + 1 < Orders(); ++n) {
    values.col(n + 1) = ((x - means_[n]) * values.col(n).array() -
                         spreads_[n] * values.col(std::max<Index>(n - 1, 0)).array()) /
                        spreads_[n + 1];
  }
  return values;
}

}  // namespace spu
