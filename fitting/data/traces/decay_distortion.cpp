#include "fitting/data/traces/decay_distortion.h"

#include "fitting/core/statistics.h"
#include "spu/base/pi.h"
#include "spu/linalg/projection.h"

namespace spu {
namespace {

/// The exponent, for each sample, of the one mode that is most like a waveform without noise.
/// Nothing if that does not ring for some periods.
std::optional<Complex> ExponentOf(const Vector& model) {
  constexpr Index kFewestSwings = 8;
  const Eigen::ArrayXd centred = model.array() - model.tail(model.size() / 2).mean();
  // The lag is about a quarter of the first periods.
  Index swings = 0, end = 1;
  for (; end < model.size() && swings < kFewestSwings; ++end)
    swings += centred[end] * centred[end - 1] < 0 ? 1 : 0;
  if (swings < kFewestSwings) return std::nullopt;
  constexpr Index kAmpleLags = 1 << 14;
  const Index lag = std::max<Index>(1, end / (2 * kFewestSwings)),
              count = std::min(model.size() - 2 * lag, kAmpleLags * lag);
  const Vector weights = Projection((Matrix(count, 3) << model.segment(lag, count),
                                     model.head(count), Vector::Ones(count))
                                        .finished())
                             .Coefficients(model.segment(2 * lag, count));
  const double square = weights[0] * weights[0] / 4 + weights[1];
  if (!(square < 0)) return std::nullopt;
  return std::log(Complex(weights[0] / 2, std::sqrt(-square))) / static_cast<double>(lag);
}

/// The mode's complex amplitude in blocks of whole periods, for as long as it stands above the
/// noise.
struct Envelope {
  Envelope(const Vector& volts, Complex exponent) {
    constexpr double kBlocksInDecay = 12, kFewestInBlock = 16, kClearOfNoise = 8;
    const double period = kTwoPi / exponent.imag(),
                 span =
                     std::min(static_cast<double>(volts.size()) / 4, 1 / std::abs(exponent.real()));
    const auto length = static_cast<Index>(
        period * std::ceil(std::max(kFewestInBlock, span / kBlocksInDecay) / period));
    const Eigen::ArrayXd times =
        Eigen::ArrayXd::LinSpaced(length, 0, static_cast<double>(length - 1)) -
        static_cast<double>(length - 1) / 2;
    const Eigen::ArrayXcd mode = (exponent * times.cast<Complex>()).exp(), third = mode.cube();
    const Matrix columns = (Matrix(length, 7) << mode.real(), -mode.imag(), times * mode.real(),
                            times * mode.imag(), third.real(), third.imag(), Vector::Ones(length))
                               .finished();
    const Projection block(columns);
    std::vector<double> variances;
    double phase = 0;
    for (Index first = 0; first + length <= volts.size(); first += length) {
      const Vector weights = block.Coefficients(volts.segment(first, length));
      const double time = static_cast<double>(first) - times[0];
      variances.push_back(block.Residual(volts.segment(first, length)).squaredNorm() /
                          static_cast<double>(length - columns.cols()));
      const Complex amplitude(weights[0], weights[1]);
      sigma = std::sqrt(2 * Median(Eigen::Map<Vector>(variances.data(), std::ssize(variances))) /
                        static_cast<double>(length));
      if (!(std::abs(amplitude) > kClearOfNoise * sigma)) break;
      phase += std::remainder(std::arg(amplitude) - exponent.imag() * time - phase, kTwoPi);
      blocks.push_back({time, std::abs(amplitude), phase});
    }
  }

  /// The phase is counted beyond the mode's own.
  struct Block {
    double time, size, phase;
  };
  std::vector<Block> blocks;
  /// Of a size.
  double sigma = 0;
};

}  // namespace

std::optional<Distortion> FindDecayDistortion(const FittedTrace& trace, double level) {
  constexpr Index kFewestBlocks = 8;
  // The amplitude must explain this share of what a linear mode leaves, or all but the noise. Two
  // modes that beat do neither.
  constexpr double kExplained = 0.998, kOfNoise = 2, kLeastDistortion = 2e-3;
  const auto fitted = trace.model.real().array().isFinite().eval();
  const Index first = std::find(fitted.begin(), fitted.end(), true) - fitted.begin(),
              samples = fitted.count();
  const Vector volts = trace.measured.real().segment(first, samples),
               model = trace.model.real().segment(first, samples);
  const std::optional<Complex> exponent = ExponentOf(model);
  if (!exponent) return std::nullopt;
  const Envelope envelope(volts, *exponent);
  const Index count = std::ssize(envelope.blocks);
  if (count < kFewestBlocks) return std::nullopt;

  // The logarithm of the amplitude is fitted by the time, and by the integrals of its second and
  // its fourth power.
  Matrix columns(count, 4), logarithms(count, 2);
  Eigen::Array2d integrals = Eigen::Array2d::Zero();
  for (Index k = 0; const auto& [time, size, phase] : envelope.blocks) {
    const Eigen::Array2d powers(std::pow(size, 2), std::pow(size, 4));
    const double weight = size / envelope.sigma;
    columns.row(k) << weight, weight * time, weight * (integrals + powers / 2).matrix().transpose();
    logarithms.row(k++) << weight * std::log(size), weight * phase;
    integrals += powers;
  }
  const double as_linear = Projection(columns.leftCols(2)).Residual(logarithms).squaredNorm(),
               left = Projection(columns).Residual(logarithms).squaredNorm(),
               degrees = 2 * static_cast<double>(count - columns.cols());
  Distortion found{ChiSquaredTail((as_linear - left) / std::max(1.0, left / degrees), 4),
                   std::min(1.0, std::sqrt(as_linear - left) / columns.col(0).norm())};
  if (!(found.p_value < level) || found.share < kLeastDistortion ||
      left > kOfNoise * degrees + (1 - kExplained) * as_linear)
    return std::nullopt;
  // The fourth power is needed to extrapolate only where it shows.
  const bool needs_fourth =
      Projection(columns.leftCols(3)).Residual(logarithms).squaredNorm() - left >
      policy::kClearGain * std::max(1.0, left / degrees);
  const Matrix weights =
      Projection(columns.leftCols(needs_fourth ? 4 : 3)).Coefficients(logarithms);
  const Complex small(weights(1, 0), weights(1, 1) + exponent->imag()),
      start(weights(0, 0), weights(0, 1));
  if (small.real() < 0) {
    // The end of the record is nearly all noise.
    const Vector noise = (volts - model).tail(samples / 2);
    found.straightened = Vector::NullaryExpr(samples, [&](Index t) {
      return std::exp(start + small * static_cast<double>(t)).real() + noise[t % noise.size()];
    });
  }
  return found;
}

}  // namespace spu
