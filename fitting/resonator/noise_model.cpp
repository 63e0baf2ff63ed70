#include "fitting/resonator/noise_model.h"

#include <limits>

#include "spu/base/pi.h"
#include "spu/linalg/exponential.h"

namespace spu {
namespace {

/// The levels of a shape and a floor that are the most likely, by the EM iteration. Returns the
/// cost.
double FitLevels(const Eigen::ArrayXd& shape, const Eigen::ArrayXd& density,
                 const Eigen::ArrayXd& weights, NoiseShape& guess) {
  double& variance = guess.peaks[0].variance;
  variance = (density * weights).sum() / (shape * weights).sum();
  guess.floor = density.minCoeff();
  Eigen::ArrayXd model = variance * shape + guess.floor;
  for (int round = 0; round < 12; ++round) {
    const Eigen::ArrayXd pull = weights / model, push = pull * density / model;
    variance *= (push * shape).sum() / (pull * shape).sum();
    guess.floor *= push.sum() / pull.sum();
    model = variance * shape + guess.floor;
  }
  return (weights * (density / model + model.log())).sum();
}

/// Σ w(l) zˡ over the lags l from 0 to N − 1, where w is the autocorrelation of the sine window,
/// ((N − l) cos φl + cot φ sin φl) / N with φ = π / N. It is given z^N, and 1 − z e^(±iφ).
Complex WindowedSum(double size, double cotangent, Complex whole, Complex ahead, Complex behind) {
  const auto over = [](Complex value) { return std::conj(value) / std::norm(value); };
  const Complex first = over(ahead), second = over(behind), ends = 1.0 + whole;
  const Complex ramps =
      size * (first + second) - ends * (first * (first - 1.0) + second * (second - 1.0));
  return (ramps + Complex(0, -cotangent) * ends * (first - second)) / (2 * size);
}

/// The mean of WelchEstimate, for a sample rate of 1. The autocovariance is a sum of two
/// exponentials, so its windowed transform has a closed form. Between bins it is their envelope.
Vector WelchDensity(const Vector& cycles, double omega, const Mode& mode, bool current,
                    int segment) {
  const auto [slower, faster] = mode.Poles();
  const double size = segment, phi = kPi / size, cotangent = 1 / std::tan(phi);
  const bool rings = slower.imag() != 0;
  Vector density = Vector::Zero(cycles.size());
  for (const auto& [pole, other] : {std::pair(slower, faster), {faster, slower}}) {
    const Complex weight = (current ? other : -pole) / (other - pole),
                  whole = std::exp(size * omega * pole);
    // 1 − e^(x + iy), without the cancellation that a sharp peak would suffer.
    const double shrunk = std::exp(omega * pole.real()), lost = -std::expm1(omega * pole.real());
    const Complex half_step = std::polar(1.0, phi / 2),
                  half_turn = std::polar(1.0, omega * pole.imag() / 2);
    const auto from_one = [&](Complex half) {
      return Complex(lost + 2 * shrunk * half.imag() * half.imag(),
                     -2 * shrunk * half.real() * half.imag());
    };
    for (Index k = 0; k < cycles.size(); ++k) {
      const Complex half_bin = std::polar(1.0, kPi * cycles[k]);
      Complex sum = -1;
      for (const Complex half : {half_turn * half_bin, half_turn * std::conj(half_bin)})
        sum += WindowedSum(size, cotangent, whole, from_one(half * half_step),
                           from_one(half * std::conj(half_step)));
      density[k] += (rings ? 2 : 1) * (weight * sum).real();
    }
    if (rings) break;
  }
  // Rounding must not take a deep tail below 0.
  return 2 * density.cwiseMax(1e-30);
}

}  // namespace

Vector Observed::Density(const Vector& frequency_hz, const Mode& mode, bool current) const {
  if (!sample_rate_hz) {
    const Eigen::ArrayXd x = frequency_hz / mode.hz;
    const Eigen::ArrayXd response = 2 / (kPi * mode.quality * mode.hz) /
                                    (((1 - x) * (1 + x)).square() + (x / mode.quality).square());
    return current ? Vector(response) : Vector(response * x.square());
  }
  const double omega = 2 * kPi * mode.hz / *sample_rate_hz, damping = omega / mode.quality;
  if (segment > 0)
    return WelchDensity(frequency_hz / *sample_rate_hz, omega, mode, current, segment) /
           *sample_rate_hz;
  // The state is the voltage and the current, each of unit variance.
  const Matrix drift = (Matrix(2, 2) << -damping, -omega, omega, 0).finished();
  const Index read = current ? 1 : 0;
  const ExactStep exact = Discretize(drift, (Matrix(2, 2) << 2 * damping, 0, 0, 0).finished(), 1);
  const Matrix& f = exact.transition;
  const Matrix& q = exact.noise;
  const Index other = 1 - read;
  Vector shape(frequency_hz.size());
  for (Index k = 0; k < shape.size(); ++k) {
    const Complex z = std::polar(1.0, 2 * kPi * frequency_hz[k] / *sample_rate_hz),
                  own = z - f(other, other);
    const double across = f(read, other);
    shape[k] = (std::norm(own) * q(read, read) +
                across * (2 * own.real() * q(0, 1) + across * q(other, other))) /
               std::norm((z - f(0, 0)) * (z - f(1, 1)) - f(0, 1) * f(1, 0));
  }
  return shape * (2 / *sample_rate_hz);
}

std::vector<Unknown> NoiseShape::AsUnknowns(double lowest, const Allowances& allowances) const {
  constexpr double kAnyFloor = 1e3, kAnyVariance = 10, kLevelSigma = 4, kExponentSigma = 1,
                   kDroopSigma = 2, kTiltSigma = 0.3;
  // The top of the band stands for half a sample rate.
  constexpr double kPoleInTops = 2 * usual::kPoleInRates;
  std::vector<Unknown> unknowns;
  for (const Peak& peak : peaks) {
    for (const Unknown& unknown : peak.mode.AsUnknowns()) unknowns.push_back(unknown);
    unknowns.push_back(Varied(peak.variance, Scaling::kLogarithm, 1, kAnyVariance));
  }
  if (slopes && slopes->Fitted()) {
    const auto believed = [](const char* name, double start, double centre, double sigma) {
      return Unknown{.start = start,
                     .scaling = Scaling::kLinear,
                     .prior = Prior{centre, sigma, 1},
                     .name = name,
                     .role = Unknown::Role::kPart};
    };
    unknowns.insert(unknowns.end(), {Varied(slopes->rise, Scaling::kLogarithm, 1, kLevelSigma),
                                     believed("floor's slope", slopes->exponent, 1, kExponentSigma),
                                     believed("droop", slopes->droop, 0, kDroopSigma),
                                     believed("slope", slopes->tilt, 0, kTiltSigma),
                                     Varied(floor, Scaling::kLogarithm, 1, kLevelSigma)});
    return unknowns;
  }
  if (slopes) {
    const double droop = allowances.Sigma("bandwidth", "droop", kPoleInTops * slopes->top_hz, -2) *
                         std::pow(slopes->top_hz, 2);
    // Whether these go beyond their allowances, the search for the band has already decided.
    unknowns.insert(
        unknowns.end(),
        {LinearFlaw(0, "droop", "droop", droop, 0, 1),
         LinearFlaw(0, "slope", "slope", allowances.Sigma("slope", "slope", usual::kSlope), 0, 1)});
  }
  unknowns.push_back(Varied(floor, Scaling::kLinear, std::abs(floor) + lowest, kAnyFloor));
  return unknowns;
}

NoiseShape NoiseShape::At(const Vector& values) const {
  NoiseShape shape = *this;
  const double* next = values.data();
  for (Peak& peak : shape.peaks) {
    peak = {{next[0], next[1]}, next[2]};
    next += 3;
  }
  if (shape.slopes) {
    if (shape.slopes->Fitted()) {
      shape.slopes->rise = *next++;
      shape.slopes->exponent = *next++;
    }
    shape.slopes->droop = next[0];
    shape.slopes->tilt = next[1];
  }
  shape.floor = values[values.size() - 1];
  return shape;
}

std::vector<Matrix> NoiseShape::Densities(const Observed& observed, const Vector& frequency_hz,
                                          const std::vector<Unknown>& unknowns) const {
  const Eigen::ArrayXd hz = frequency_hz;
  Eigen::ArrayXd bend = Eigen::ArrayXd::Zero(hz.size()), logs = bend, of_peaks = bend,
                 passed = bend + 1;
  if (slopes) {
    bend = (std::pow(slopes->centre_hz, 2) - hz.square()) / std::pow(slopes->top_hz, 2);
    logs = (slopes->centre_hz / hz).log();
    passed = (slopes->droop * bend - slopes->tilt * logs).exp();
  }
  std::vector<Matrix> all(1);
  const auto add = [&](const Eigen::ArrayXd& derivative) {
    if (!unknowns.empty()) all.emplace_back(derivative.transpose());
  };
  for (size_t i = 0; i < peaks.size(); ++i) {
    const auto curve = [&](const Vector& values) -> Vector {
      return peaks[i].variance * passed *
             observed.Density(frequency_hz, {values[0], values[1]}, current).array();
    };
    const Vector values = (Vector(2) << peaks[i].mode.hz, peaks[i].mode.quality).finished(),
                 own = curve(values);
    of_peaks += own.array();
    for (int k = 0; k < 2 && !unknowns.empty(); ++k)
      add(SlopeOf(curve, values, {unknowns[3 * i], unknowns[3 * i + 1]}, k));
    add(own);
  }
  all[0] = (of_peaks + floor).transpose();
  const bool rises = slopes && slopes->Fitted();
  if (rises) {
    const Eigen::ArrayXd risen = slopes->rise * (slopes->exponent * logs).exp();
    all[0].array() += risen.transpose();
    add(risen);
    add(risen * logs);
  }
  if (slopes) {
    add(of_peaks * bend);
    add(-of_peaks * logs);
  }
  add(Eigen::ArrayXd::Constant(hz.size(), rises ? floor : 1));
  return all;
}

NoiseShape GuessResonator(const Observed& observed, const Vector& frequency_hz,
                          const Vector& density, bool current) {
  const Vector& hz = frequency_hz;
  const Index size = hz.size();
  Vector sums = Vector::Zero(size + 1);
  for (Index k = 0; k < size; ++k) sums[k + 1] = sums[k] + density[k];
  NoiseShape best;
  double least = std::numeric_limits<double>::infinity();
  // Bins are pooled more the farther they lie from the peak, so a trial costs little at any size.
  const auto attempt = [&](Index peak, double quality) {
    std::vector<double> centres, means, counts;
    for (Index first = 0, count = 1; first < size; first += count) {
      count = std::clamp<Index>(std::min(std::abs(first - peak) / 8, first / 4), 1, size - first);
      centres.push_back((hz[first] + hz[first + count - 1]) / 2);
      means.push_back(density.segment(first, count).mean());
      counts.push_back(static_cast<double>(count));
    }
    const auto as_array = [](std::vector<double>& values) {
      return Eigen::Map<Eigen::ArrayXd>(values.data(), std::ssize(values));
    };
    NoiseShape guess{current, {{{hz[peak], quality}}}};
    const Vector shape =
        Observed{observed.sample_rate_hz}.Density(as_array(centres), guess.peaks[0].mode, current);
    const double cost = FitLevels(shape, as_array(means), as_array(counts), guess);
    if (cost < least) {
      least = cost;
      best = guess;
    }
  };
  for (Index width = 1; 2 * width < size; width *= 2) {
    Index first = 0;
    (sums.tail(size + 1 - width) - sums.head(size + 1 - width)).maxCoeff(&first);
    const Index peak = first + width / 2, low = std::max<Index>(0, peak - width),
                high = std::min(size - 1, peak + width);
    for (const double sharper : {1.0, 2.0, 4.0})
      attempt(peak, sharper * hz[peak] / (hz[high] - hz[low] + 1e-12 * hz[peak]));
  }
  for (Index peak = size - 1; peak > 0; peak = peak * 3 / 4) {
    for (const double quality : {0.05, 0.3, 1.0, 4.0}) attempt(peak, quality);
  }
  return best;
}

}  // namespace spu
