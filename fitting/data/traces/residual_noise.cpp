#include "fitting/data/traces/residual_noise.h"

#include <algorithm>
#include <cmath>
#include <optional>

#include "fitting/core/policy.h"
#include "spu/base/indices.h"
#include "spu/base/interrupt.h"
#include "spu/linalg/dense.h"

namespace spu {
namespace {

/// No instrument or simulator is trusted beyond this share of its largest value.
constexpr double kFinestShare = 1e-9;
/// A feature of the noise must raise the log likelihood by this much.
constexpr double kLeastGain = 5;
constexpr Index kHighestOrder = 32, kPointsForEachOrder = 12, kShortestWindow = 48;

/// The sum of the logarithms of the sigmas, when these variances are scaled to suit the squares.
double CostOf(const Eigen::ArrayXd& squares, const Eigen::ArrayXd& variances) {
  return (variances.log().sum() +
          static_cast<double>(squares.size()) * std::log((squares / variances).mean())) /
         2;
}

/// The root of knee + size², for the knee under which the residuals are the most likely. A fit
/// passes through a peak of only a few points, which hides their noise. Then the knee is the lowest
/// that the other points allow.
Vector ScaleBySize(const Eigen::ArrayXd& squares, const Eigen::ArrayXd& sizes2, Index fitted) {
  // The other points allow a knee that costs this much more, which is a limit at two sigmas.
  constexpr double kAllowed = 1;
  std::vector<int> shown = Indices(static_cast<int>(squares.size()));
  const Index few = std::min(fitted / 2, squares.size() / 8);
  std::nth_element(shown.begin(), shown.end() - few, shown.end(),
                   [&](int a, int b) { return sizes2[a] < sizes2[b]; });
  const bool hidden = sizes2(std::vector(shown.end() - few, shown.end())).sum() > sizes2.sum() / 2;
  if (hidden) shown.resize(shown.size() - few);
  const Eigen::ArrayXd own = squares(shown), sizes = sizes2(shown);
  const double largest = sizes2.maxCoeff();
  double least = CostOf(own, Eigen::ArrayXd::Ones(own.size())) - (hidden ? 0 : kLeastGain / 2);
  std::optional<double> best;
  for (double knee = largest; knee > std::max(0.01 * sizes2.minCoeff(), 1e-14 * largest);
       knee /= 5) {
    const double cost = CostOf(own, knee + sizes);
    if (cost < least + (hidden ? kAllowed : 0)) best = knee;
    least = std::min(least, cost);
  }
  return best ? Vector((*best + sizes2).sqrt()) : Vector::Ones(squares.size());
}

/// The reflection coefficients of the strands' common autoregression, by Burg's method, up to the
/// order that the Bayesian information criterion picks.
std::vector<double> Reflections(const Matrix& strands) {
  const Index points = strands.rows();
  const auto count = static_cast<double>(strands.size());
  Matrix forward = strands, backward = strands;
  std::vector<double> reflections;
  size_t best = 0;
  double gain = 0, most = 0;
  for (Index order = 1; order <= std::min(kHighestOrder, points / kPointsForEachOrder); ++order) {
    CheckInterrupt();
    auto ahead = forward.bottomRows(points - order);
    auto behind = backward.topRows(points - order);
    const double k = 2 * ahead.cwiseProduct(behind).sum() /
                     (ahead.squaredNorm() + behind.squaredNorm() + 1e-300) * (1 - 1e-9);
    const Matrix before = ahead;
    ahead -= k * behind;
    behind -= k * before;
    reflections.push_back(k);
    gain -= count / 2 * std::log(1 - k * k) + std::log(count) / 2;
    if (gain > most) {
      most = gain;
      best = order;
    }
  }
  reflections.resize(best);
  return reflections;
}

/// The mean of the other squares in a window about each point. The window is the one that predicts
/// each square best, and may be the whole trace.
Eigen::ArrayXd LocalVariances(const Eigen::ArrayXd& squares, Index parts) {
  const Index points = squares.size();
  Eigen::ArrayXd best = Eigen::ArrayXd::Constant(points, squares.mean()), local(points);
  Eigen::Array<long double, Eigen::Dynamic, 1> sums(points + 1);
  sums[0] = 0;
  for (Index k = 0; k < points; ++k) sums[k + 1] = sums[k] + squares[k];
  double least = CostOf(squares, best) - kLeastGain / static_cast<double>(parts);
  for (Index window = kShortestWindow / parts; 2 * window <= points; window *= 3) {
    for (Index k = 0; k < points; ++k) {
      const Index first = std::clamp<Index>(k - window / 2, 0, points - window - 1);
      local[k] = static_cast<double>(sums[first + window + 1] - sums[first] - squares[k]) /
                 static_cast<double>(window);
    }
    // A quantized trace may have a stretch without any residual, which is not therefore exact.
    local += 1e-4 * squares.mean();
    if (const double cost = CostOf(squares, local); cost < least) {
      least = cost;
      best = local;
    }
  }
  return best * (squares / best).mean();
}

}  // namespace

ResidualNoise::ResidualNoise(const TraceLayout& layout, const Vector& residuals,
                             const Vector& model, Detail detail, Index fitted)
    : ResidualNoise(layout) {
  const Index points = layout.points, parts = layout.Parts();
  const auto rows = static_cast<double>(layout.Rows());
  const double finest = kFinestShare * model.cwiseAbs().maxCoeff() + 1e-150,
               for_fitted = rows / std::max(1.0, rows - static_cast<double>(fitted));
  for (Index t = 0; t < layout.traces; ++t) {
    const auto of_trace = [&](const Vector& all) -> Matrix {
      return all.segment(t * parts * points, parts * points).reshaped(points, parts);
    };
    OfTrace& noise = traces_[t];
    Matrix strands = of_trace(residuals);
    noise.scale = layout.response
                      ? ScaleBySize(strands.rowwise().squaredNorm().array() + finest * finest,
                                    of_trace(model).rowwise().squaredNorm(), fitted)
                      : Vector::Ones(points);
    strands = noise.scale.cwiseInverse().asDiagonal() * strands;
    // The first points have fewer before them, and so larger innovations.
    Eigen::ArrayXd early = Eigen::ArrayXd::Ones(points);
    for (const double k : detail == Detail::kAll ? Reflections(strands) : std::vector<double>()) {
      const Vector last = noise.predictors.back();
      noise.predictors.emplace_back(last.size() + 1) << k, last - k * last.reverse();
      early.head(last.size() + 1) /= 1 - k * k;
      cost_ += std::log(rows) / 2;
    }
    noise.gain = std::sqrt(early[0]);
    for (Index part = 0; part < parts; ++part) TakeOffPrediction(noise, strands.col(part));
    const Eigen::ArrayXd squares =
        strands.array().square().rowwise().mean() / early + (finest / noise.scale.array()).square();
    const Eigen::ArrayXd variances =
        early * (detail == Detail::kAll ? LocalVariances(squares, parts)
                                        : Eigen::ArrayXd::Constant(points, squares.mean()));
    cost_ += static_cast<double>(parts) * (noise.scale.array().log() + variances.log() / 2).sum();
    noise.innovation = (for_fitted * variances).sqrt();
  }
  if (detail == Detail::kAll && layout.traces > 1) FindCrossCorrelation(residuals);
}

ResidualNoise ResidualNoise::Assumed(const TraceLayout& layout, const Vector& data) {
  constexpr double kShare = 0.01;
  ResidualNoise noise(layout);
  const Eigen::ArrayXXd sizes2 = Unstacked(data, layout).cwiseAbs2();
  for (Index t = 0; t < layout.traces; ++t) {
    const Eigen::ArrayXd own =
        layout.response ? Eigen::ArrayXd(sizes2.col(t)) : Eigen::ArrayXd::Zero(layout.points);
    noise.traces_[t].scale = (own + sizes2.col(t).mean() + 1e-300).sqrt();
    noise.traces_[t].innovation.setConstant(layout.points, kShare);
  }
  return noise;
}

ResidualNoise ResidualNoise::OfMisfit(const Vector& residuals, const Vector& model,
                                      double share) const {
  ResidualNoise noise(layout_);
  const Eigen::ArrayXXd squares = Unstacked(residuals, layout_).cwiseAbs2() / layout_.Parts(),
                        sizes2 = Unstacked(model, layout_).cwiseAbs2() / layout_.Parts();
  for (Index t = 0; t < layout_.traces; ++t) {
    const Eigen::ArrayXd variances =
        Innovations(t).array().square() + share * share * sizes2.col(t);
    // So many neighbours count as one: the autoregression's spectrum at 0 over its variance.
    const OfTrace& own = traces_[t];
    const double as_one =
        std::clamp(std::pow(own.gain * (1 - own.predictors.back().sum()), -2), 1.0,
                   std::max(1.0, static_cast<double>(layout_.points) / policy::kBands));
    noise.traces_[t].scale = variances.sqrt();
    noise.traces_[t].innovation.setConstant(
        layout_.points, std::sqrt(as_one * (squares.col(t) / variances).mean()));
  }
  return noise;
}

void ResidualNoise::TakeOffPrediction(const OfTrace& noise, Eigen::Ref<Vector> strand) {
  const Index highest = std::ssize(noise.predictors) - 1, rest = strand.size() - highest;
  if (highest == 0) return;
  const Vector before = strand;
  for (Index k = 1; k < highest; ++k) strand[k] -= noise.predictors[k].dot(before.head(k));
  for (Index j = 0; j < highest; ++j)
    strand.tail(rest) -= noise.predictors[highest][j] * before.segment(j, rest);
}

void ResidualNoise::FindCrossCorrelation(const Vector& residuals) {
  // Copies of one trace, such as a simulator's S12 and S21, must not make the matrix singular.
  constexpr double kSigmasOfCorrelation = 4.5, kMostCorrelation = 0.99;
  const Matrix strands = Whitened(residuals).reshaped(layout_.points, layout_.Strands());
  const Vector scales = (strands.colwise().norm().array() + 1e-150).inverse();
  Matrix correlation = scales.asDiagonal() * Gram(strands) * scales.asDiagonal();
  const double chance = kSigmasOfCorrelation / std::sqrt(static_cast<double>(layout_.points));
  correlation = (correlation.array().abs() > chance).select(kMostCorrelation * correlation, 0);
  correlation.diagonal().setOnes();
  if (correlation.isIdentity(0)) return;
  // Leaving out the weak correlations may leave a matrix that is none, until the rest are shrunk.
  for (;; correlation = 0.8 * correlation + 0.2 * Matrix::Identity(scales.size(), scales.size())) {
    if (const std::optional<Matrix> root = Cholesky(correlation);
        root && root->diagonal().minCoeff() > 0.1) {
      unmixing_ = Inverse(*root);
      return;
    }
  }
}

Matrix ResidualNoise::Whitened(Matrix columns) const {
  CheckInterrupt();
  for (Index column = 0; column < columns.cols(); ++column) {
    Eigen::Map<Matrix> strands(columns.col(column).data(), layout_.points, layout_.Strands());
    for (Index s = 0; s < strands.cols(); ++s) {
      const OfTrace& noise = traces_[s / layout_.Parts()];
      if (layout_.response || noise.scale[0] != 1) strands.col(s).array() /= noise.scale.array();
      TakeOffPrediction(noise, strands.col(s));
      strands.col(s).array() /= noise.innovation.array();
    }
    if (unmixing_.size() > 0) strands = ProductTransposed(strands, unmixing_);
  }
  return columns;
}

Vector ResidualNoise::Innovations(Index trace) const {
  const OfTrace& noise = traces_[trace];
  const Index highest = std::ssize(noise.predictors) - 1;
  Vector steady = noise.innovation;
  steady.head(highest).setConstant(steady[highest]);
  return steady.cwiseProduct(noise.scale);
}

Vector ResidualNoise::Sigmas(Index trace) const { return traces_[trace].gain * Innovations(trace); }

bool ResidualNoise::Correlated() const {
  return std::any_of(traces_.begin(), traces_.end(),
                     [](const OfTrace& noise) { return noise.predictors.size() > 1; });
}

}  // namespace spu
