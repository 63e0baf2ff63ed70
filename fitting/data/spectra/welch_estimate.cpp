#include "fitting/data/spectra/welch_estimate.h"

#include <bit>
#include <map>
#include <mutex>
#include <numbers>

#include "spu/linalg/hermitian.h"
#include "spu/signal/fft.h"
#include "spu/signal/window.h"

namespace spu {
namespace {

constexpr double kRoot2 = std::numbers::sqrt2;

}  // namespace

const WelchEstimate& WelchEstimate::For(int segment) {
  static std::mutex mutex;
  static std::map<int, WelchEstimate> made;
  const std::lock_guard lock(mutex);
  return made.try_emplace(segment, segment).first->second;
}

int WelchEstimate::SegmentFor(double decay_samples, int64_t samples) {
  const uint64_t wanted =
      std::bit_ceil(static_cast<uint64_t>(std::clamp(10 * decay_samples, 128.0, 0x1p20)));
  const uint64_t segment = std::min(wanted, std::bit_floor(static_cast<uint64_t>(samples / 8)));
  return segment < 16 ? 0 : static_cast<int>(segment);
}

WelchEstimate::WelchEstimate(int segment) : segment_(segment) {
  const std::vector<double> values = WindowValues(Window::kSine, segment);
  const Eigen::Map<const Vector> window(values.data(), segment);
  const double power = window.squaredNorm();
  ComplexVector padded = ComplexVector::Zero(2 * window.size());
  padded.head(segment) = window;
  lag_window_ = Transform(Transform(padded).cwiseAbs2().cast<Complex>()).real().head(segment) /
                (2 * segment * power);
  ComplexVector overlap = ComplexVector::Zero(segment);
  overlap.head(segment / 2) = window.head(segment / 2).cwiseProduct(window.tail(segment / 2));
  constexpr int kReach = 6;
  within_ =
      Transform(window.cwiseAbs2().cast<Complex>()).head(kReach).cwiseAbs2() / (power * power);
  between_ = Transform(overlap).head(kReach).cwiseAbs2() / (power * power);
}

WelchOptions WelchEstimate::Options(std::vector<double> means_v) const {
  return {segment_, 0.5, Window::kSine, true, std::move(means_v), 1};
}

Matrix WelchEstimate::Expected(const Matrix& autocovariance, const std::vector<int>& bins) const {
  const Index n = autocovariance.rows();
  const Fft<double> fft(segment_);
  const Eigen::Map<const Matrix> by_lag(autocovariance.data(), n * n, segment_);
  // Most autocovariances have died away long before the segment ends.
  Index lags = segment_;
  while (lags > 1 && by_lag.col(lags - 1).cwiseAbs().sum() == 0) --lags;
  Matrix packed(n * n, bins.size());
  AlignedVector<Complex> lagged(segment_), spectrum(segment_);
  for (Index i = 0; i < n; ++i) {
    for (Index j = i; j < n; ++j) {
      // The transform is circular, so the negative lags come in from the far end.
      const auto at = [&](Index entry, Index lag) {
        return lag < lags ? lag_window_[lag] * by_lag(entry, lag) : 0;
      };
      for (Index lag = 0; lag < segment_; ++lag)
        lagged[lag].real(at(j * n + i, lag) + at(i * n + j, segment_ - lag));
      fft.Run(reinterpret_cast<double*>(lagged.data()), reinterpret_cast<double*>(spectrum.data()));
      for (Index k = 0; k < packed.cols(); ++k) {
        packed(j * n + i, k) = kRoot2 * spectrum[bins[k]].imag();
        packed(i * n + j, k) = (i == j ? 1 : kRoot2) * spectrum[bins[k]].real();
      }
    }
  }
  return packed;
}

double WelchEstimate::Weight(int64_t averages) {
  // (Σ W)² / Σ W² over the samples' total weights W, which ramp up and down at the two ends.
  const auto count = static_cast<double>(averages);
  return count * count / (2 * count - 0.5);
}

Vector WelchEstimate::Scatter(int64_t averages) const {
  const auto count = static_cast<double>(averages);
  return (within_ + 2 * (1 - 1 / count) * between_) / count;
}

Vector Pack(const ComplexMatrix& hermitian) {
  const Index n = hermitian.rows();
  Vector packed(n * n);
  for (Index i = 0; i < n; ++i) {
    packed[i * n + i] = hermitian(i, i).real();
    for (Index j = i + 1; j < n; ++j) {
      packed[i * n + j] = kRoot2 * hermitian(i, j).real();
      packed[j * n + i] = kRoot2 * hermitian(i, j).imag();
    }
  }
  return packed;
}

Matrix UnsharedPower(const Matrix& packed) {
  if (packed.rows() == 1) return packed;
  Matrix power(std::lround(std::sqrt(packed.rows())), packed.cols());
  ComplexMatrix inverse;
  for (Index k = 0; k < packed.cols(); ++k) {
    ComplexMatrix root = Unpack(packed.col(k));
    root.diagonal() *= 1 + 1e-9;
    power.col(k).setZero();
    if (!std::isfinite(FactorHermitian(root))) continue;
    InvertLower(root, inverse);
    power.col(k) = inverse.colwise().squaredNorm().cwiseInverse();
  }
  return power;
}

ComplexMatrix Unpack(const Eigen::Ref<const Vector>& packed) {
  const Index n = std::lround(std::sqrt(packed.size()));
  ComplexMatrix hermitian(n, n);
  for (Index i = 0; i < n; ++i) {
    hermitian(i, i) = packed[i * n + i];
    for (Index j = i + 1; j < n; ++j) {
      hermitian(i, j) = Complex(packed[i * n + j], packed[j * n + i]) / kRoot2;
      hermitian(j, i) = std::conj(hermitian(i, j));
    }
  }
  return hermitian;
}

}  // namespace spu
