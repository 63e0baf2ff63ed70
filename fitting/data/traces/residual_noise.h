#pragma once

#include <vector>

#include "fitting/data/traces/traces.h"

namespace spu {

/// The noise of some traces, as their residuals show it. A trace's noise has a part that adds to
/// the signal and a part that grows with it. It is correlated from point to point as an
/// autoregression, whose innovations may swell and fade along the trace, and may be correlated
/// between the traces. Each of these features is taken only if it makes the residuals likelier.
class ResidualNoise {
 public:
  /// Which features may be taken. Those of a rough fit's residuals would hide what it still lacks.
  enum class Detail { kWhite, kAll };

  /// `model` is what a part of the noise may grow with. `fitted` is the number of values that were
  /// fitted to get these residuals.
  ResidualNoise(const TraceLayout& layout, const Vector& residuals, const Vector& model,
                Detail detail, Index fitted = 0);
  /// For data that have no fit yet: a fixed share of their own size.
  static ResidualNoise Assumed(const TraceLayout& layout, const Vector& data);

  /// Weights for residuals that are mostly a smooth misfit, of `share` of the signal. Taking off
  /// their prediction would leave only the model's curvature to be fitted, which is greatest at the
  /// largest points. So each point counts by its own size, and the correlation only lowers the
  /// weight of all.
  ResidualNoise OfMisfit(const Vector& residuals, const Vector& model, double share) const;

  /// Turns each column from such noise into independent numbers of unit variance.
  Matrix Whitened(Matrix columns) const;
  /// The negative log likelihood of the residuals that it was made of, less a constant, plus a
  /// penalty for each number that describes the noise.
  double Cost() const { return cost_; }
  /// Of one part of each point of a trace: all its noise, and what is new at that point.
  Vector Sigmas(Index trace) const;
  Vector Innovations(Index trace) const;
  bool Correlated() const;

 private:
  struct OfTrace {
    /// Each point is divided by `scale`, its prediction from those before is taken off, and the
    /// rest is divided by `innovation`.
    Vector scale, innovation;
    /// For each order up to the highest: the weights of the points before, the nearest last.
    std::vector<Vector> predictors = {Vector()};
    /// The rms of the scaled noise over that of its innovations.
    double gain = 1;
  };

  explicit ResidualNoise(const TraceLayout& layout) : layout_(layout), traces_(layout.traces) {}
  static void TakeOffPrediction(const OfTrace& noise, Eigen::Ref<Vector> strand);
  void FindCrossCorrelation(const Vector& residuals);

  TraceLayout layout_;
  std::vector<OfTrace> traces_;
  /// Strands × strands, or empty if those are independent.
  Matrix unmixing_;
  double cost_ = 0;
};

}  // namespace spu
