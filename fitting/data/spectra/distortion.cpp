#include "fitting/data/spectra/distortion.h"

#include <cmath>

#include "fitting/data/spectra/spectral_residuals.h"
#include "spu/base/pi.h"

namespace spu {
namespace {

using Bins = Eigen::ArrayXd;

/// The covariance of the rounding errors of two samples whose difference has this variance, in
/// codes. It is the Fourier series of a sawtooth, averaged over a Gaussian.
double ErrorCovariance(double change) {
  constexpr int kTerms = 200;
  double sum = 0;
  for (double k = 1; k <= kTerms && k * k * change < 2; ++k)
    sum += std::exp(-2 * kPi * kPi * k * k * change) / (k * k);
  return sum / (2 * kPi * kPi);
}

/// The same, from the variance of the difference after rounding, which has the errors in it.
double ErrorCovarianceOfRounded(double rounded) {
  double low = 0, high = rounded;
  for (int halving = 0; halving < 30; ++halving) {
    const double change = (low + high) / 2;
    (change + 2 * (1.0 / 12 - ErrorCovariance(change)) > rounded ? high : low) = change;
  }
  return ErrorCovariance(high);
}

/// What the rounding errors' spectrum has beyond a white one. It is empty if that is next to
/// nothing.
Bins RoundingColour(const Bins& level, const Bins& omega, double step) {
  constexpr double kNegligibleCovariance = 2e-4;
  constexpr int kMostLags = 512;
  Bins colour;
  for (int lag = 1; lag <= std::min<Index>(kMostLags, omega.size() / 8); ++lag) {
    const Bins wave = (lag * omega).cos();
    const double covariance =
        ErrorCovarianceOfRounded(2 * (level * (1 - wave)).mean() / (step * step));
    if (!(covariance > kNegligibleCovariance)) break;
    if (lag == 1) colour = Bins::Zero(omega.size());
    colour += 2 * covariance * step * step * wave;
  }
  return colour;
}

/// The spectrum that is expected of what clipping cuts off, if that lasts for several samples.
Bins ClippedOff(const Bins& level, const Bins& omega, const ChannelMoments& moments, double share) {
  constexpr double kLeastSamples = 2;
  const Index size = omega.size() - 1;
  const double sigmas = (moments.highest - moments.lowest) / 2 / std::sqrt(moments.variance),
               usual_omega =
                   std::exp((level * omega.log()).tail(size).sum() / level.tail(size).sum()),
               samples = 2 / (sigmas * usual_omega),
               lost = 2 * share * moments.variance / (sigmas * sigmas);
  if (!(samples > kLeastSamples)) return {};
  return lost * samples / (1 + (omega * samples / 2).square());
}

/// A record's mean is not quite its offset, and the window leaks what is left into the first bins.
/// That matters where the spectrum has a hole at 0 Hz, so that the first bin of all stands out.
Bins LeakedMean(const Bins& level) {
  constexpr Index kBeside = 3;
  constexpr double kStandsOut = 3;
  // That bin has no mirror image.
  const double first = 2 * level[0];
  if (!(first > kStandsOut * level[kBeside])) return {};
  const Bins bins = Bins::LinSpaced(level.size(), 0, static_cast<double>(level.size() - 1));
  return first / (4 * bins.square() - 1).square();
}

}  // namespace

void AllowForSlowSignals(CaptureSpectra& capture) {
  // Rounding's colour is known well. The other two hang on a few samples, and are known only
  // roughly.
  constexpr double kRoundingMargin = 4, kRoughMargin = 8;
  const Spectra& spectra = capture.spectra;
  const Bins omega = Bins::LinSpaced(spectra.power.rows(), 0, kPi);
  Matrix colour = Matrix::Zero(omega.size(), spectra.power.cols()), loading = colour;
  for (Index channel = 0; channel < colour.cols(); ++channel) {
    const ChannelMoments& moments = capture.moments[capture.ChannelAt(channel)];
    if (moments.variance < moments.step * moments.step / 4 ||
        spectra.CrossColumn(channel, channel) < 0)
      continue;
    const Bins level = spectra.power.col(channel) * (spectra.sample_rate_hz / 2);
    if (const Bins own = RoundingColour(level, omega, moments.step); own.size() > 0) {
      colour.col(channel) = own;
      loading.col(channel) = kRoundingMargin * (own.abs() + own.abs().mean());
    }
    if (const Bins leaked = LeakedMean(level); leaked.size() > 0)
      loading.col(channel).array() += kRoughMargin * leaked;
    const double share = moments.ClippedShare(capture.samples);
    if (share == 0 || share > kHarmfulClipping) continue;
    if (const Bins lost = ClippedOff(level, omega, moments, share); lost.size() > 0)
      loading.col(channel).array() += kRoughMargin * lost;
  }
  const bool any = !loading.isZero(0);
  capture.colour = any ? colour : Matrix();
  capture.loading = any ? loading : Matrix();
}

}  // namespace spu
