#include "spu/circuit/sampling.h"

#include <bit>

#include "spu/base/interrupt.h"
#include "spu/base/pi.h"
#include "spu/circuit/pulses.h"
#include "spu/circuit/source_shapes.h"
#include "spu/linalg/dense.h"
#include "spu/signal/fft.h"
#include "spu/signal/fourier_integral.h"

// The autocovariance of samples is the Fourier integral of the spectrum over all frequencies, which
// counts every alias. The trapezoid rule only changes the variable of that integral: what it plays
// at the phase θ a step is the circuit at the frequency tan(θ/2) / (π h).

namespace spu {
namespace {

/// A panel is split until the last terms of its polynomial are below this share of its values.
constexpr double kTolerance = 3e-5, kRoughTolerance = 2e-3;
/// Panels start as wide as this ratio of their ends.
constexpr double kPanelRatio = 3, kRoughPanelRatio = 6;
constexpr int kMostPanels = 20'000;
/// In cycles a lag: where the integral may stop once the rest is negligible, and where it must.
constexpr double kEarliestEnd = 50, kLatestEnd = 1e8;
/// What lies beyond the end is only counted as white, so it must be below this share of the
/// spectrum at half the sample rate.
constexpr double kNegligibleTail = 2e-3;
/// Later lags are left 0 once a stretch of them holds less than this share of all before.
constexpr double kDiedAway = 2e-5;

/// Integrates a response's spectra, for their autocovariance.
class LagIntegrator {
 public:
  LagIntegrator(Response& response, const Sampling& sampling, Index lags)
      : response_(response),
        sampling_(sampling),
        n_(response.Outputs()),
        lag_s_(1 / response.TheModel().sample_rate_hz),
        steps_(sampling.filtered ? 0
                                 : sampling.trapezoid_steps * (response.TheModel().FrameRateHz() /
                                                               response.TheModel().sample_rate_hz)),
        as_drawn_(FedAsDrawn(response.TheModel())),
        peaks_(Vector::Zero(n_)) {
    const double end = sampling.filtered ? 0.5 : steps_ > 0 ? steps_ / 2.0 : kLatestEnd;
    // The panels start at the bottom, where an output may be nothing but rounding. Only its size in
    // the band tells that.
    peaks_ = Sizes(Values(0, 0.5, false));
    double low = FirstPanel(lags);
    for (int k = 0; k < n_; ++k) {
      for (int i = 0; i <= k; ++i) upper_.emplace_back(i, k);
    }
    AddPanel(0, low, Values(0, low, true));
    const double ratio = sampling.rough ? kRoughPanelRatio : kPanelRatio;
    for (Vector at_nyquist; low < end; low *= ratio) {
      Refine(low, std::min(low * ratio, end));
      const Vector sizes = Sizes(last_.col(FourierIntegral::kOrder - 1));
      if (low < 0.5) at_nyquist = sizes;
      const double reached = low * ratio;
      if (steps_ > 0 || reached < kEarliestEnd ||
          (sizes.array() * reached > kNegligibleTail * at_nyquist.array()).any())
        continue;
      // Out here a spectrum falls as 1/f², which gives the variance that is left.
      const double point = FourierIntegral::Points(last_low_, reached)[FourierIntegral::kOrder - 1];
      tail_ = last_.col(FourierIntegral::kOrder - 1).real() * point * point / reached;
      break;
    }
  }

  /// For each block, its lags side by side. Those that have died away are 0.
  std::vector<Matrix> Lags(Index most) const {
    // All blocks at once would take as much room again as the result does.
    constexpr Index kRowsAtOnce = 1024;
    const Vector taper = Taper(most);
    const Index size = n_ * n_, blocks = last_.rows() / size;
    std::vector<Matrix> all;
    for (Index first = 0, at_once = kRowsAtOnce / size + 1; first < blocks; first += at_once) {
      const Index rows = size * std::min(at_once, blocks - first);
      Matrix some = Integral(0, taper.size(), first, rows / size);
      some *= taper.asDiagonal();
      if (tail_.size() > 0) some.col(0) += tail_.segment(first * size, rows);
      for (Index row = 0; row < rows; row += size) {
        Matrix& lagged = all.emplace_back(Matrix::Zero(n_, n_ * most));
        Eigen::Map<Matrix>(lagged.data(), size, taper.size()) = some.middleRows(row, size);
      }
    }
    return all;
  }

 private:
  /// The blocks are Hermitian, so only their upper triangles are integrated.
  void AddPanel(double low, double high, const ComplexMatrix& values) {
    const Index size = n_ * n_, blocks = values.rows() / size;
    Matrix real(blocks * std::ssize(upper_), values.cols()),
        imaginary(values.rows() - real.rows(), values.cols());
    for (Index point = 0; point < values.cols(); ++point) {
      for (Index b = 0, r = 0, m = 0; b < blocks; ++b) {
        for (const auto& [i, k] : upper_) {
          const Complex value = values(b * size + k * n_ + i, point);
          real(r++, point) = value.real();
          if (i < k) imaginary(m++, point) = value.imag();
        }
      }
    }
    even_.AddPanel(low, high, std::move(real));
    odd_.AddPanel(low, high, std::move(imaginary));
  }

  /// The entries of some blocks, with a column for each lag.
  Matrix Integral(Index first_lag, Index lags, Index first_block, Index blocks) const {
    const Index size = n_ * n_, reals = std::ssize(upper_), others = size - reals;
    const Matrix even = even_.At(first_lag, lags, first_block * reals, blocks * reals),
                 odd = odd_.At(first_lag, lags, first_block * others, blocks * others);
    Matrix all(blocks * size, lags);
    for (Index lag = 0; lag < lags; ++lag) {
      for (Index b = 0, r = 0, m = 0; b < blocks; ++b) {
        for (const auto& [i, k] : upper_) {
          const double shared = even(r++, lag), apart = i < k ? odd(m++, lag) : 0;
          all(b * size + k * n_ + i, lag) = shared + apart;
          all(b * size + i * n_ + k, lag) = shared - apart;
        }
      }
    }
    return all;
  }

  /// A weight for each lag, up to where the autocovariance has died away.
  Vector Taper(Index most) const {
    constexpr Index kFirstStretch = 64;
    double total = 0;
    for (Index done = 0, count = kFirstStretch; done + count < most; done += count, count = done) {
      const double added =
          (row_scales_.asDiagonal() * Integral(done, count, 0, 1)).cwiseAbs().sum();
      if (added < kDiedAway * total) {
        // A sudden end would spread over all frequencies.
        Vector taper = Vector::Ones(done + count);
        taper.tail(count) = Eigen::ArrayXd::LinSpaced(count, 0, kPi / 2).cos().square();
        return taper;
      }
      total += added;
    }
    return Vector::Ones(most);
  }

  /// Nothing turns within the first panel, so a plain Gauss rule is right there, unless a sloped
  /// source bends the spectrum on every scale down to the slowest that the record holds.
  double FirstPanel(Index lags) const {
    const double unturned = 0.02 / static_cast<double>(std::max<Index>(lags, 16));
    if (!response_.TheModel().HasSlopedSource()) return unturned;
    const double slowest =
        sampling_.record_samples > 0 ? 0.3 / static_cast<double>(sampling_.record_samples) : 0;
    return std::min(unturned, std::max(slowest, response_.SlopedBand().low_hz * lag_s_));
  }

  /// The integrand at a panel's points, as a function of the cycles in a lag.
  ComplexMatrix Values(double low, double high, bool derivatives) {
    CheckInterrupt();
    const Vector points = FourierIntegral::Points(low, high);
    Vector hz(points.size()), weights(points.size());
    for (Index k = 0; k < points.size(); ++k) {
      const double half_step = steps_ > 0 ? kPi * points[k] / steps_ : 0;
      hz[k] = (steps_ > 0 ? std::tan(half_step) * steps_ / kPi : points[k]) / lag_s_;
      weights[k] = 1 / (lag_s_ * (as_drawn_ ? 1 : std::pow(std::cos(half_step), 2)));
      if (sampling_.record_samples > 0) {
        const double cycles = kPi * points[k] * static_cast<double>(sampling_.record_samples);
        weights[k] *= cycles * cycles / (3 + cycles * cycles);
      }
    }
    ComplexMatrix values = response_.CrossSpectra(hz, derivatives, sampling_.filtered);
    for (Index k = 0; k < points.size(); ++k) {
      response_.Delay(points[k] / lag_s_, values.col(k));
      values.col(k) *= weights[k];
    }
    return values;
  }

  /// For each output, the largest of its own spectrum's values.
  Vector Sizes(const Eigen::Ref<const ComplexMatrix>& values) const {
    return values(Eigen::seqN(0, n_, n_ + 1), Eigen::all)
        .cwiseAbs2()
        .rowwise()
        .maxCoeff()
        .cwiseSqrt();
  }

  /// The size against which each entry of a block is held, from those of the outputs.
  static Vector EntrySizes(const Vector& sizes) {
    return (sizes * sizes.transpose()).cwiseSqrt().reshaped();
  }

  void Refine(double low, double high) {
    // An output far below its own peak, or below another's, is only rounding.
    constexpr double kBelowOwnPeak = 1e-10, kBelowAnyPeak = 1e-24, kNarrowest = 1e-10;
    // Most panels pass, so working out their derivatives at once saves a second solve.
    const bool at_once = response_.Parameters() <= FourierIntegral::kOrder;
    ComplexMatrix values = Values(low, high, at_once);
    const Vector sizes = Sizes(values);
    peaks_ = peaks_.cwiseMax(sizes);
    const Vector least =
        (kBelowOwnPeak * peaks_.array() + kBelowAnyPeak * peaks_.maxCoeff() + 1e-300) /
        std::max(1.0, low);
    const Vector roughness = FourierIntegral::Roughness(values.topRows(n_ * n_));
    const double tolerance =
        std::max(sampling_.rough ? kRoughTolerance : kTolerance, response_.Accuracy());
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
    AddPanel(low, high, last_);
  }

  Response& response_;
  Sampling sampling_;
  Index n_;
  double lag_s_;
  /// Of the trapezoid rule, in a lag.
  double steps_;
  bool as_drawn_;
  Vector peaks_, row_scales_, tail_;
  int splits_ = 0;
  /// The row and the column of each entry of a block's upper triangle.
  std::vector<std::pair<int, int>> upper_;
  FourierIntegral even_{/*imaginary=*/false}, odd_{/*imaginary=*/true};
  /// The latest panel.
  ComplexMatrix last_;
  double last_low_ = 0;
};

/// The value at a fractional position of a circular sequence, from the cubic through its
/// neighbours.
double Between(const Vector& values, double position) {
  const auto below = static_cast<Index>(position);
  const double x = position - static_cast<double>(below);
  if (x == 0) return values[below < values.size() ? below : 0];
  const auto at = [&](Index k) { return values[(below + k + values.size()) % values.size()]; };
  return (x + 1) * (x - 2) * ((x - 1) * at(0) - x * at(1)) / 2 +
         x * (x - 1) * ((x + 1) * at(2) - (x - 2) * at(-1)) / 6;
}

/// Adds the autocovariance that the chips make: the correlation of their pulses, over all the
/// instants of a chip that the samples fall on.
void AddChips(Response& response, int trapezoid_steps, std::vector<Matrix>& lagged) {
  // A pulse must be followed until it has died away, however few lags are asked for.
  constexpr double kLeastMemory = 4096;
  const Model& model = response.TheModel();
  const Index n = response.Outputs(), lags = lagged[0].cols() / n, sources = response.ChipSources();
  const Index blocks = std::ssize(lagged), frame = model.chips_per_frame;
  const double ratio = model.ClockRatio();
  // Between the instants the correlation is interpolated, which needs more of them.
  const int phases = InstantsOfChip(model, 3);
  double latest = 0;
  for (const Output& output : model.outputs)
    latest = std::max(latest, output.delay_s.value * model.chip_clock_hz);
  // Each pulse is a column.
  const Matrix pulses = WholePulses(
      response, PulseRule(response, trapezoid_steps / model.chips_per_frame, PulseRule::kFine),
      phases, static_cast<double>(frame) * std::ceil(latest / static_cast<double>(frame)),
      static_cast<Index>(std::max(4.0 * static_cast<double>(lags), kLeastMemory) * ratio) + 1);

  const Matrix passed = PassedShares(model);
  const Index length = pulses.rows();
  const Matrix roots = Matrix::NullaryExpr(length, sources, [&](Index time, Index source) {
    // A chip that began so long before a frame's end has this position in its own frame.
    return std::sqrt(passed(source, (frame - time / phases % frame) % frame));
  });
  const auto size = static_cast<Index>(std::bit_ceil(static_cast<uint64_t>(2 * length + 4)));
  // Pulses are real, so one transform carries two blocks, as its real and its imaginary part.
  const auto transforms = [&](Index first, Index count) {
    ComplexMatrix all = ComplexMatrix::Zero(size, n * sources);
    for (Index column = 0; column < all.cols(); ++column) {
      const auto pulse = [&](Index b) {
        return pulses.col(column * blocks + b).cwiseProduct(roots.col(column % sources));
      };
      all.col(column).head(length).real() = pulse(first);
      if (count > 1) all.col(column).head(length).imag() = pulse(first + 1);
      all.col(column) = Transform(all.col(column));
    }
    return all;
  };
  const ComplexMatrix values = transforms(0, 1) / static_cast<double>(size * phases);
  // The correlation of output i's change with output k adds to entry (i, k) at positive lags, and
  // to entry (k, i) at negative ones. The first block is the value, which that counts twice.
  const auto add = [&](const Vector& sums, Index i, Index k, Index b) {
    for (Index lag = 0; lag < lags; ++lag) {
      const double position = static_cast<double>(lag) * ratio * phases, share = b == 0 ? 0.5 : 1;
      if (position >= static_cast<double>(length)) break;
      lagged[b](i, n * lag + k) += share * Between(sums, position);
      lagged[b](k, n * lag + i) += share * Between(sums, static_cast<double>(size) - position);
    }
  };
  for (Index b = 0; b < blocks; b += b == 0 ? 1 : 2) {
    const Index count = b == 0 ? 1 : std::min<Index>(2, blocks - b);
    const ComplexMatrix changes = transforms(b, count).conjugate();
    for (Index entry = 0; entry < n * n; ++entry) {
      const Index i = entry % n, k = entry / n;
      ComplexVector product = ComplexVector::Zero(size);
      for (Index j = 0; j < sources; ++j)
        product += changes.col(i * sources + j).cwiseProduct(values.col(k * sources + j));
      const ComplexVector sums = Transform(product);
      add(sums.real(), i, k, b);
      if (count > 1) add(-sums.imag(), i, k, b + 1);
    }
  }
}

}  // namespace

bool FedAsDrawn(const Model& model) { return model.of_netlist && model.large_signal; }

std::vector<Matrix> Autocovariances(Response& response, int lags, const Sampling& sampling) {
  const Model& model = response.TheModel();
  const Index n = response.Outputs();
  const bool has_chips = response.ChipSources() > 0 && !sampling.filtered;
  std::vector<Matrix> lagged =
      !has_chips || model.of_netlist
          ? LagIntegrator(response, sampling, lags).Lags(lags)
          : std::vector<Matrix>(1 + response.Parameters(), Matrix::Zero(n, n * lags));
  if (has_chips) AddChips(response, sampling.trapezoid_steps, lagged);
  return lagged;
}

std::vector<ComplexMatrix> Densities(Response& response, const Vector& frequency_hz, bool aliased) {
  // The aliases beyond these are taken to fall as 1/f².
  constexpr int kAliases = 8;
  constexpr Index kAtOnce = 16;
  const Model& model = response.TheModel();
  const Index size = response.Outputs() * response.Outputs();
  const int reach = aliased ? kAliases : 0;
  std::vector<ComplexMatrix> all(1 + response.Parameters(),
                                 ComplexMatrix::Zero(size, frequency_hz.size()));
  for (int alias = -reach; alias <= reach; ++alias) {
    for (Index first = 0; first < frequency_hz.size(); first += kAtOnce) {
      CheckInterrupt();
      const Vector hz =
          frequency_hz.segment(first, std::min(kAtOnce, frequency_hz.size() - first)).array() +
          alias * model.sample_rate_hz;
      ComplexMatrix densities = response.CrossSpectra(hz.cwiseAbs(), true, true);
      for (Index k = 0; k < hz.size(); ++k) {
        const double cycles = std::abs(hz[k]) / model.sample_rate_hz;
        const double weight =
            aliased && std::abs(alias) == reach ? 1 + cycles * cycles / (cycles + 0.5) : 1;
        response.Delay(std::abs(hz[k]), densities.col(k));
        if (hz[k] < 0) densities.col(k) = densities.col(k).conjugate();
        for (Index b = 0; b < std::ssize(all); ++b)
          all[b].col(first + k) += weight * densities.col(k).segment(b * size, size);
      }
    }
  }
  return all;
}

}  // namespace spu
