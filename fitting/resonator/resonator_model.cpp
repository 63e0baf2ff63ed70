#include "fitting/resonator/resonator_model.h"

#include <limits>
#include <numbers>

#include "fitting/likelihood/welch_estimate.h"
#include "spu/linalg/exponential.h"

namespace spu {
namespace {

constexpr double kPi = std::numbers::pi;

/// The levels of a shape and a floor that are the most likely, by the EM iteration. Returns the
/// cost.
double FitLevels(const Eigen::ArrayXd& shape, const Eigen::ArrayXd& density,
                 const Eigen::ArrayXd& weights, ResonatorGuess& guess) {
  guess.variance = (density * weights).sum() / (shape * weights).sum();
  guess.floor = density.minCoeff();
  Eigen::ArrayXd model = guess.variance * shape + guess.floor;
  for (int round = 0; round < 12; ++round) {
    const Eigen::ArrayXd pull = weights / model, push = pull * density / model;
    guess.variance *= (push * shape).sum() / (pull * shape).sum();
    guess.floor *= push.sum() / pull.sum();
    model = guess.variance * shape + guess.floor;
  }
  return (weights * (density / model + model.log())).sum();
}

}  // namespace

Vector ResonatorModel::Shape(double resonance_hz, double quality) const {
  if (!sample_rate_hz) {
    const Eigen::ArrayXd x = frequency_hz / resonance_hz;
    const Eigen::ArrayXd response = 2 / (kPi * quality * resonance_hz) /
                                    (((1 - x) * (1 + x)).square() + (x / quality).square());
    return current ? Vector(response) : Vector(response * x.square());
  }
  // The state is the voltage and the current, each of unit variance.
  const double omega = 2 * kPi * resonance_hz / *sample_rate_hz, damping = omega / quality;
  const Matrix drift = (Matrix(2, 2) << -damping, -omega, omega, 0).finished();
  const Index read = current ? 1 : 0;
  if (segment > 0) {
    const Eigen::Matrix2d step = Exponential(drift).Value();
    Eigen::Vector2d state = Eigen::Vector2d::Unit(read);
    Matrix autocovariance = Matrix::Zero(1, segment);
    for (Index lag = 0; lag < segment && state.norm() > 1e-20; ++lag, state = (step * state).eval())
      autocovariance(lag) = state[read];
    // Rounding in the transform must not take a deep tail below 0.
    return WelchEstimate::For(segment).Expected(autocovariance, bins).transpose().cwiseMax(1e-30) *
           (2 / *sample_rate_hz);
  }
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

ResonatorGuess GuessResonator(const ResonatorModel& model, const Vector& density) {
  const Vector& hz = model.frequency_hz;
  const Index size = hz.size();
  Vector sums = Vector::Zero(size + 1);
  for (Index k = 0; k < size; ++k) sums[k + 1] = sums[k] + density[k];
  ResonatorGuess best;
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
    const ResonatorModel coarse{model.current, as_array(centres), model.sample_rate_hz};
    ResonatorGuess guess{hz[peak], quality};
    const double cost =
        FitLevels(coarse.Shape(hz[peak], quality), as_array(means), as_array(counts), guess);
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
  for (Index peak = size - 1; peak > 0; peak = peak * 6 / 7) {
    for (const double quality : {0.3, 1.0, 3.0, 10.0}) attempt(peak, quality);
  }
  return best;
}

}  // namespace spu
