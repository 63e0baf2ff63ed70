#include "spu/readout/large_signals.h"

#include <algorithm>
#include <map>

#include "spu/base/error.h"
#include "spu/base/interrupt.h"
#include "spu/base/pi.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/circuit/response.h"
#include "spu/circuit/small_signal.h"
#include "spu/linalg/dense.h"
#include "spu/readout/readout.h"

// This is statistical linearization (Roberts and Spanos, Random Vibration and Statistical
// Linearization, 1990). The tangents give each element's controls their variance. What the element
// then adds beyond its tangent is taken as a source, with the spectrum of those controls.

namespace spu {
namespace {

/// Of the integrals over frequency: their band in sample rates, or in hertz where there is no rate,
/// and their steps in the logarithm.
constexpr Band kRates{1e-5, 30}, kHertz{1, 1e7};
constexpr double kWidestStep = 0.4, kNarrowestStep = 1e-6, kMostBend = 0.05;

/// The variances of a model's outputs and of its curves' controls, and how the outputs hear each
/// curve.
class Swings {
 public:
  explicit Swings(const Model& model)
      : model_(model), curves_(*model.curves), equations_(model.network) {
    const double rate = model.sample_rate_hz;
    const Band band = rate > 0 ? Band{kRates.low_hz * rate, kRates.high_hz * rate} : kHertz;
    outputs.setZero(std::ssize(model.outputs));
    for (const Curve& curve : curves_) {
      const auto count = std::ssize(curve.controls);
      covariances.emplace_back(Matrix::Zero(count, count));
      heard.emplace_back(Matrix::Zero(count, outputs.size()));
    }
    Point low = At(std::log(band.low_hz));
    while (low.log_hz < std::log(band.high_hz)) {
      Point high = At(low.log_hz + kWidestStep);
      Refine(low, high);
      low = std::move(high);
    }
  }

  Vector outputs;
  std::vector<Matrix> covariances;
  /// For each curve, controls × outputs: the variance that the output would have of a source there
  /// which is the control's signal.
  std::vector<Matrix> heard;

 private:
  struct Point {
    double log_hz = 0;
    /// The unknowns for each source, and the adjoint ones for each output.
    ComplexMatrix forward, adjoint;
    Vector densities;
  };

  Point At(double log_hz) {
    CheckInterrupt();
    const double hz = std::exp(log_hz);
    Point point{log_hz, ComplexMatrix::Zero(equations_.Size(), std::ssize(model_.sources)),
                ComplexMatrix::Zero(equations_.Size(), outputs.size()), Vector(outputs.size())};
    for (Index j = 0; j < point.forward.cols(); ++j) {
      const Source& source = model_.sources[j];
      equations_.Drive(source).AddTo(point.forward.col(j),
                                     std::sqrt(hz * DensityOf(model_, source, {0, 1e300}, hz)));
    }
    equations_.Factor({0, kTwoPi * hz});
    equations_.Solve(point.forward);
    for (Index i = 0; i < outputs.size(); ++i) {
      const Incidence probe{model_.outputs[i].plus, model_.outputs[i].minus};
      probe.AddTo(point.adjoint.col(i), 1);
      point.densities[i] = Across(probe, point.forward).squaredNorm();
    }
    equations_.SolveTransposed(point.adjoint);
    return point;
  }

  static ComplexVector Across(const Incidence& place, const ComplexMatrix& columns) {
    return ComplexVector::NullaryExpr(columns.cols(),
                                      [&](Index j) { return place.Of(columns.col(j)); });
  }

  void Refine(const Point& low, const Point& high) {
    const Point middle = At((low.log_hz + high.log_hz) / 2);
    const double width = high.log_hz - low.log_hz;
    const auto logs = [](const Point& point) {
      return (point.densities.array() + 1e-300).log().eval();
    };
    const bool bends = (logs(middle) - (logs(low) + logs(high)) / 2).abs().maxCoeff() > kMostBend;
    if (!bends || width < kNarrowestStep || ++splits_ > kMostSplits) return Add(middle, width);
    Refine(low, middle);
    Refine(middle, high);
  }

  void Add(const Point& point, double width) {
    outputs += width * point.densities;
    for (size_t c = 0; c < curves_.size(); ++c) {
      const Curve& curve = curves_[c];
      ComplexMatrix signals(curve.controls.size(), point.forward.cols());
      for (Index k = 0; k < signals.rows(); ++k)
        signals.row(k) = Across(equations_.Followed(curve.controls[k]), point.forward);
      covariances[c] += width * signals.lazyProduct(signals.adjoint()).real();
      const int branch = curve.element >= 0 ? equations_.Branches()[curve.element] : -1;
      const double rate = curve.is_charge ? kTwoPi * std::exp(point.log_hz) : 1;
      const Vector gains =
          rate *
          Across(branch >= 0 ? Incidence{{branch}} : Incidence{curve.from, curve.to}, point.adjoint)
              .cwiseAbs();
      heard[c].noalias() += width * signals.rowwise().squaredNorm() * gains.cwiseAbs2().transpose();
    }
  }

  static constexpr int kMostSplits = 2000;

  const Model& model_;
  const std::vector<Curve>& curves_;
  NodalEquations equations_;
  int splits_ = 0;
};

/// The variance of what a curve adds, by Gaussian weights along each principal axis of its
/// controls, and along the sum of all axes for their products.
double VarianceBeyondTangent(const Curve& curve, const Matrix& covariance) {
  constexpr double kFarthestSigmas = 4, kNoAxis = 1e-6;
  constexpr Index kPoints = 17;
  const Vector sizes = covariance.diagonal().cwiseSqrt();
  const Vector inverse = (sizes.array() > 0).select(sizes.cwiseInverse(), 0);
  const SymmetricEigen eigen =
      DecomposeSymmetric(inverse.asDiagonal() * covariance * inverse.asDiagonal());
  const Index count = (eigen.values.array() > kNoAxis).count();
  if (count == 0) return 0;
  Matrix axes(sizes.size(), count > 1 ? count + 1 : 1);
  axes.leftCols(count) = sizes.asDiagonal() * eigen.vectors.rightCols(count) *
                         eigen.values.tail(count).cwiseSqrt().asDiagonal();
  if (count > 1)
    axes.col(count) = axes.leftCols(count).rowwise().sum() / std::sqrt(static_cast<double>(count));
  const Vector sigmas = Vector::LinSpaced(kPoints, -kFarthestSigmas, kFarthestSigmas);
  Vector weights = (-sigmas.array().square() / 2).exp();
  weights /= weights.sum();
  double variance = 0;
  for (Index axis = 0; axis < axes.cols(); ++axis) {
    const auto added =
        UnlessFails([&] { return curve.departure(axes.col(axis) * sigmas.transpose()); });
    if (!added || !added->allFinite()) return std::numeric_limits<double>::infinity();
    variance += weights.dot((added->array() - weights.dot(*added)).square().matrix());
  }
  return variance;
}

/// For each element's name, the largest share of a probe's rms that it adds.
std::map<std::string, double> SharesOf(Model model) {
  std::erase_if(model.sources, [](const Source& one) {
    return one.index < 0 || !(one.power.value * one.level > 0);
  });
  std::map<std::string, double> shares;
  if (model.curves == nullptr || model.sources.empty()) return shares;
  const Swings swings(model);
  // A probe that hears next to nothing of the sources has no scale of its own.
  const Vector scales = swings.outputs.array() + 1e-6 * swings.outputs.maxCoeff() + 1e-300;
  for (size_t c = 0; c < model.curves->size(); ++c) {
    const Curve& curve = (*model.curves)[c];
    const Vector own = swings.covariances[c].diagonal().array() + 1e-300;
    if (own.size() == 0) continue;
    const double gain =
        (own.cwiseInverse().asDiagonal() * swings.heard[c] * scales.cwiseInverse().asDiagonal())
            .maxCoeff();
    double& share = shares[curve.name];
    if (gain > 0)
      share =
          std::max(share, std::sqrt(gain * VarianceBeyondTangent(curve, swings.covariances[c])));
  }
  return shares;
}

}  // namespace

std::optional<Finding> FindLargeSignal(const Device& device, std::vector<Setting> settings) {
  constexpr size_t kMostSettings = 16;
  if (!IsNonlinear(device)) return std::nullopt;
  settings.erase(std::unique(settings.begin(), settings.end()), settings.end());
  std::pair<std::string, double> worst{"", kSmallSignalShare};
  for (size_t k = 0; k < settings.size(); k += 1 + settings.size() / (kMostSettings + 1)) {
    for (const auto& entry : SharesOf(ObservedModel(device, settings[k]))) {
      if (entry.second > worst.second) worst = entry;
    }
  }
  if (worst.first.empty()) return std::nullopt;
  return Finding{
      .kind = kNonlinearFinding,
      .part = worst.first,
      .message = fmt::format(
          "the signal is not small for {}, whose bend adds {} of a probe's rms; small signals "
          "leave that out, so turn the noise down",
          Printable(worst.first), worst.second < 1 ? FormatPercent(worst.second) : "more than all"),
      .size = std::min(worst.second, 1.0)};
}

}  // namespace spu
