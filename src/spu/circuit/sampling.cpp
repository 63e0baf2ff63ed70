#include "spu/circuit/sampling.h"

#include <bit>
#include <numbers>

#include "spu/base/interrupt.h"
#include "spu/circuit/source_shapes.h"
#include "spu/linalg/dense.h"
#include "spu/signal/fft.h"
#include "spu/signal/fourier_integral.h"

// The autocovariance of samples is the Fourier integral of the spectrum over all frequencies, which
// counts every alias. The trapezoid rule only changes the variable of that integral: what it plays
// at the phase θ a step is the circuit at the frequency tan(θ/2) / (π h).

namespace spu {
namespace {

constexpr double kPi = std::numbers::pi;
constexpr int kOrder = FourierIntegral::kOrder;
/// A panel is split until the last terms of its polynomial are below this share of its values.
constexpr double kTolerance = 3e-5;
/// Panels start as wide as this ratio of their ends.
constexpr double kPanelRatio = 3;
constexpr int kMostPanels = 20'000;
/// In cycles a lag: where the integral may stop once the rest is negligible, and where it must.
constexpr double kEarliestEnd = 50, kLatestEnd = 1e8;
/// What lies beyond the end is only counted as white, so it must be below this share of the
/// spectrum at half the sample rate.
constexpr double kNegligibleTail = 2e-3;
/// Later lags are left 0 once a stretch of them holds less than this share of all before.
constexpr double kDiedAway = 2e-5;

/// Integrates either the Gaussian noise's spectra, for their autocovariance, or the chips' response
/// over iπf, for the response to a step.
class Integrator {
 public:
  Integrator(Response& response, const Sampling& sampling, bool of_chips, Index lags)
      : response_(response),
        sampling_(sampling),
        of_chips_(of_chips),
        n_(response.Outputs()),
        width_(of_chips ? response.BlockWidth() - n_ : n_),
        lag_s_(1 / (response.TheModel().sample_rate_hz *
                    (of_chips ? response.TheModel().chips_per_sample : 1))),
        steps_(sampling.filtered ? 0
                                 : sampling.trapezoid_steps /
                                       (of_chips ? response.TheModel().chips_per_sample : 1)),
        as_drawn_(!of_chips && FedAsDrawn(response.TheModel())),
        peaks_(Vector::Zero(n_)) {
    const double end = sampling.filtered ? 0.5 : steps_ > 0 ? steps_ / 2.0 : kLatestEnd;
    double low = FirstPanel(lags);
    integral_.AddPanel(0, low, Values(0, low, true));
    for (Vector at_nyquist; low < end; low *= kPanelRatio) {
      Refine(low, std::min(low * kPanelRatio, end));
      const Vector sizes = Sizes(last_.col(kOrder - 1));
      if (low < 0.5) at_nyquist = sizes;
      const double reached = low * kPanelRatio;
      if (steps_ > 0 || reached < kEarliestEnd ||
          (sizes.array() * reached > kNegligibleTail * at_nyquist.array()).any())
        continue;
      // Out here a spectrum falls as 1/f², which gives the variance that is left.
      const double point = FourierIntegral::Points(last_low_, reached)[kOrder - 1];
      if (!of_chips) tail_ = last_.col(kOrder - 1).real() * point * point / reached;
      break;
    }
  }

  /// A column for each lag, with the entries of the blocks one after the other. It has fewer
  /// columns than `most` if the rest have died away.
  Matrix Lags(Index most) const {
    constexpr Index kFirstStretch = 64;
    Matrix all(last_.rows(), 0);
    double total = 0;
    for (Index done = 0; done < most; done = all.cols()) {
      const Index count = std::min(std::max(done, kFirstStretch), most - done);
      all.conservativeResize(Eigen::NoChange, done + count);
      all.rightCols(count) = Stretch(done, count);
      const double added =
          (row_scales_.asDiagonal() * all.topRightCorner(n_ * width_, count)).cwiseAbs().sum();
      if (added < kDiedAway * total && done + count < most) {
        // A sudden end would spread over all frequencies.
        const Vector taper = (Eigen::ArrayXd::LinSpaced(count, 0, kPi / 2)).cos().square();
        all.rightCols(count) *= taper.asDiagonal();
        break;
      }
      total += added;
    }
    if (tail_.size() > 0) all.col(0) += tail_;
    return all;
  }

 private:
  /// Nothing turns within the first panel, so a plain Gauss rule is right there, unless a sloped
  /// source bends the spectrum on every scale down to the slowest that the record holds.
  double FirstPanel(Index lags) const {
    const double unturned = 0.02 / static_cast<double>(std::max<Index>(lags, 16));
    if (of_chips_ || !response_.TheModel().HasSlopedSource()) return unturned;
    const double slowest =
        sampling_.record_samples > 0 ? 0.3 / static_cast<double>(sampling_.record_samples) : 0;
    return std::min(unturned, std::max(slowest, response_.SlopedBand().low_hz * lag_s_));
  }

  /// A chip is a step up and, one chip later, a step down.
  Matrix Stretch(Index first, Index count) const {
    if (!of_chips_) return integral_.At(first, count);
    const Matrix steps = integral_.At(first, count + 1);
    return steps.rightCols(count) - steps.leftCols(count);
  }

  /// The integrand at a panel's points, as a function of the cycles in a lag.
  ComplexMatrix Values(double low, double high, bool derivatives) {
    CheckInterrupt();
    const Vector points = FourierIntegral::Points(low, high);
    const Index count = derivatives ? 1 + response_.Parameters() : 1, size = n_ * width_;
    ComplexMatrix values(size * count, kOrder);
    for (int k = 0; k < kOrder; ++k) {
      const double half_step = steps_ > 0 ? kPi * points[k] / steps_ : 0;
      const double hz = (steps_ > 0 ? std::tan(half_step) * steps_ / kPi : points[k]) / lag_s_;
      Complex weight = 1 / (lag_s_ * (as_drawn_ ? 1 : std::pow(std::cos(half_step), 2)));
      if (of_chips_) weight /= Complex(0, kPi * hz);
      if (!of_chips_ && sampling_.record_samples > 0) {
        const double cycles = kPi * points[k] * static_cast<double>(sampling_.record_samples);
        weight *= cycles * cycles / (3 + cycles * cycles);
      }
      response_.At(hz, derivatives, blocks_);
      if (sampling_.filtered) {
        response_.CrossSpectra(hz, blocks_, densities_);
        values.col(k) = weight * densities_.reshaped();
        continue;
      }
      for (Index b = 0; b < count; ++b) {
        const Complex* block = &blocks_(0, b * response_.BlockWidth() + (of_chips_ ? n_ : 0));
        values.col(k).segment(b * size, size) =
            weight * Eigen::Map<const ComplexVector>(block, size);
      }
    }
    return values;
  }

  /// For each output, the largest of its values: its own spectrum, or its response to any source.
  Vector Sizes(const Eigen::Ref<const ComplexMatrix>& values) const {
    const Vector largest = values.topRows(n_ * width_).cwiseAbs2().rowwise().maxCoeff().cwiseSqrt();
    const auto block = largest.reshaped(n_, width_);
    return of_chips_ ? Vector(block.rowwise().maxCoeff()) : Vector(block.diagonal());
  }

  /// The size against which each entry of a block is held, from those of the outputs.
  Vector EntrySizes(const Vector& sizes) const {
    if (of_chips_) return sizes.replicate(width_, 1);
    return (sizes * sizes.transpose()).cwiseSqrt().reshaped();
  }

  void Refine(double low, double high) {
    // An output far below its own peak, or below another's, is only rounding.
    constexpr double kBelowOwnPeak = 1e-10, kBelowAnyPeak = 1e-24, kNarrowest = 1e-10;
    // Most panels pass, so working out their derivatives at once saves a second solve.
    const bool at_once = response_.Parameters() <= kOrder;
    ComplexMatrix values = Values(low, high, at_once);
    const Vector sizes = Sizes(values);
    peaks_ = peaks_.cwiseMax(of_chips_ ? Vector(sizes * low) : sizes);
    const Vector least =
        (kBelowOwnPeak * peaks_.array() + kBelowAnyPeak * peaks_.maxCoeff() + 1e-300) /
        std::max(1.0, low);
    const Vector roughness = FourierIntegral::Roughness(values.topRows(n_ * width_));
    const double tolerance = std::max(kTolerance, response_.Accuracy());
    const bool rough = (roughness.array() > tolerance * EntrySizes(sizes + least).array()).any();
    if (rough && high - low > kNarrowest * high && ++splits_ < kMostPanels) {
      const double middle = std::sqrt(low * high);
      Refine(low, middle);
      Refine(middle, high);
      return;
    }
    last_ = at_once ? std::move(values) : Values(low, high, true);
    last_low_ = low;
    row_scales_ =
        EntrySizes(peaks_.array() + kBelowAnyPeak * peaks_.maxCoeff() + 1e-150).cwiseInverse();
    integral_.AddPanel(low, high, last_);
  }

  Response& response_;
  Sampling sampling_;
  bool of_chips_;
  Index n_, width_;
  double lag_s_;
  int steps_;
  bool as_drawn_;
  Vector peaks_, row_scales_, tail_;
  int splits_ = 0;
  FourierIntegral integral_;
  /// The latest panel.
  ComplexMatrix last_;
  double last_low_ = 0;
  ComplexMatrix blocks_, densities_;
};

/// Adds the autocovariance that the chips make. `pulses` has a column for each chip since a chip
/// began, with each output's response to each source, and then that one's derivatives.
void AddChips(const Model& model, const Matrix& pulses, std::vector<Matrix>& lagged) {
  const Index n = lagged[0].rows(), lags = lagged[0].cols() / n, chips = model.chips_per_sample;
  const Matrix passed = PassedShares(model.Sources(true), model.chips_per_sample);
  const Index samples = (pulses.cols() + chips - 1) / chips, block = n * passed.rows();
  const auto size = static_cast<Index>(std::bit_ceil(static_cast<uint64_t>(2 * samples)));
  // Each chip of a sample is a white input of its own, which reaches the samples through a filter.
  const auto filters = [&](Index b) {
    ComplexMatrix all = ComplexMatrix::Zero(size, block * chips);
    for (Index row = 0; row < block; ++row) {
      for (Index since = 0; since < pulses.cols(); ++since) {
        all(since / chips, since % chips * block + row) =
            pulses(b * block + row, since) * std::sqrt(passed(row / n, chips - 1 - since % chips));
      }
    }
    for (Index column = 0; column < all.cols(); ++column)
      all.col(column) = Transform(all.col(column));
    return all;
  };
  const ComplexMatrix values = filters(0);
  for (Index b = 0; b < std::ssize(lagged); ++b) {
    const ComplexMatrix changes = b == 0 ? values / 2 : filters(b);
    for (Index entry = 0; entry < n * n; ++entry) {
      const Index i = entry % n, k = entry / n;
      ComplexVector conjugate = ComplexVector::Zero(size);
      for (Index first = 0; first < values.cols(); first += n) {
        conjugate += changes.col(first + i).conjugate().cwiseProduct(values.col(first + k)) +
                     values.col(first + i).conjugate().cwiseProduct(changes.col(first + k));
      }
      const Vector sums = Transform(conjugate).real() / static_cast<double>(size);
      for (Index lag = 0; lag < std::min(lags, samples); ++lag)
        lagged[b](i, n * lag + k) += sums[lag];
    }
  }
}

}  // namespace

bool FedAsDrawn(const Model& model) { return model.of_netlist && model.network.NonlinearPart(); }

std::vector<Matrix> Autocovariances(Response& response, int lags, const Sampling& sampling) {
  const Model& model = response.TheModel();
  const Index n = response.Outputs();
  std::vector<Matrix> lagged(1 + response.Parameters(), Matrix::Zero(n, n * lags));
  const bool has_chips = response.BlockWidth() > n && !sampling.filtered;
  if (!has_chips || model.of_netlist) {
    const Matrix all = Integrator(response, sampling, false, lags).Lags(lags);
    for (Index b = 0; b < std::ssize(lagged); ++b)
      lagged[b].leftCols(n * all.cols()) =
          all.middleRows(b * n * n, n * n).reshaped(n, n * all.cols());
  }
  if (has_chips) {
    // A response must be followed until it has died away, however few lags are asked for.
    constexpr Index kLeastMemory = 4096;
    const Index most =
        std::max<Index>(4 * static_cast<Index>(lags), kLeastMemory) * model.chips_per_sample;
    AddChips(model, Integrator(response, sampling, true, most).Lags(most), lagged);
  }
  return lagged;
}

std::vector<ComplexMatrix> Densities(Response& response, const Vector& frequency_hz, bool aliased) {
  // The aliases beyond these are taken to fall as 1/f².
  constexpr int kAliases = 8;
  const Model& model = response.TheModel();
  const Index size = response.Outputs() * response.Outputs();
  const int reach = aliased ? kAliases : 0;
  std::vector<ComplexMatrix> all(1 + response.Parameters(),
                                 ComplexMatrix::Zero(size, frequency_hz.size()));
  ComplexMatrix blocks, densities;
  for (Index k = 0; k < frequency_hz.size(); ++k) {
    CheckInterrupt();
    for (int alias = -reach; alias <= reach; ++alias) {
      const double hz = frequency_hz[k] + alias * model.sample_rate_hz,
                   cycles = std::abs(hz) / model.sample_rate_hz;
      const double weight =
          aliased && std::abs(alias) == reach ? 1 + cycles * cycles / (cycles + 0.5) : 1;
      response.At(std::abs(hz), true, blocks);
      response.CrossSpectra(std::abs(hz), blocks, densities);
      if (hz < 0) densities = densities.conjugate();
      for (Index b = 0; b < std::ssize(all); ++b)
        all[b].col(k) +=
            weight * Eigen::Map<const ComplexVector>(densities.data() + b * size, size);
    }
  }
  return all;
}

}  // namespace spu
