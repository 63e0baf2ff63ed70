#include "spu/circuit/gate_tones.h"

#include <map>
#include <numeric>

#include "spu/board/bench_limits.h"
#include "spu/board/sequence.h"
#include "spu/circuit/gate.h"
#include "spu/circuit/instants.h"
#include "spu/circuit/source_shapes.h"
#include "spu/linalg/dense.h"

namespace spu {
namespace {

/// A pulse is followed until its last quarter has this share of its power, or for so many chips.
constexpr double kFaintTail = 1e-6;
constexpr Index kLongestPulse = 4096;
/// Patterns that repeat are played together while that takes no more chips than this.
constexpr int64_t kLongestCommonPeriod = 1 << 14;

/// For each source, outputs × chips: what the chip so many before `newest` adds to a sample.
/// Output i is read `times[i]` chips after the start of chip 0.
std::vector<Matrix> PulsesAt(const ChipDynamics& dynamics, const Vector& times, int newest) {
  constexpr Index kShortest = 32;
  const Index n = times.size(), states = dynamics.Step().rows(),
              sources = dynamics.Step().cols() - states;
  std::vector<Matrix> pulses(sources, Matrix(n, 0));
  Matrix rows = Matrix::Zero(n, states + sources);
  for (Index age = 0, length = newest + kShortest;; length *= 2) {
    for (Matrix& pulse : pulses) pulse.conservativeResize(n, length);
    for (; age < length; ++age) {
      rows = Product(Matrix(rows.leftCols(states)), dynamics.Step());
      for (Index i = 0; i < n; ++i) {
        const double chip = std::floor(times[i]);
        if (static_cast<Index>(chip) == newest - age)
          rows.row(i) = dynamics.Output(i, times[i] - chip);
      }
      for (Index j = 0; j < sources; ++j) pulses[j].col(age) = rows.col(states + j);
    }
    Vector whole = Vector::Zero(n), tail = whole;
    for (const Matrix& pulse : pulses) {
      whole += pulse.rowwise().squaredNorm();
      tail += pulse.rightCols(length / 4).rowwise().squaredNorm();
    }
    if ((tail.array() <= kFaintTail * whole.array()).all() || 2 * length > kLongestPulse)
      return pulses;
  }
}

/// Of a pattern that does not repeat. The accumulator then takes all values evenly, and two chips
/// both pass where two arcs of its circle overlap.
Matrix CovarianceOfEvenPattern(const Matrix& pulse, double level) {
  const Vector correlation = Vector::NullaryExpr(pulse.cols(), [&](Index lag) {
    const double apart = std::abs(std::remainder(static_cast<double>(lag) * level, 1));
    return std::max(0.0, level - apart) + std::max(0.0, level + apart - 1) - level * level;
  });
  return Congruence(pulse,
                    Matrix(Matrix::NullaryExpr(pulse.cols(), pulse.cols(), [&](Index a, Index b) {
                      return correlation[std::abs(a - b)];
                    })));
}

/// What a pattern that repeats gives at the samples of one period, which lie `stride` chips apart.
Matrix PlayedPattern(const Matrix& pulse, double level, int newest, int64_t stride,
                     int64_t period) {
  // The accumulator's first turn differs from the later ones by its rounding.
  const int64_t start = period * (1 + pulse.cols() / period);
  const Gate gate(level);
  const Vector pattern = Vector::NullaryExpr(
      period, [&](Index chip) { return gate.Passes(start + chip) ? 1.0 : 0.0; });
  return Product(pulse, Matrix(Matrix::NullaryExpr(pulse.cols(), period, [&](Index age, Index k) {
                   return pattern[(start + k * stride + newest - age) % period];
                 })));
}

/// Whether low harmonics of two levels' patterns beat so slowly that a capture would not average
/// that out.
bool ShareLoudTone(double a, double b) {
  constexpr int kLoudHarmonics = 3;
  constexpr double kSlowBeat = 1e-3, kSlowBeatOfSparse = 0.01;
  const double slow = std::min(kSlowBeat, kSlowBeatOfSparse * std::min({a, b, 1 - a, 1 - b}));
  for (int first = 1; first <= kLoudHarmonics; ++first) {
    for (int second = -kLoudHarmonics; second <= kLoudHarmonics; ++second) {
      if (second != 0 && std::abs(std::remainder(first * a + second * b, 1)) < slow) return true;
    }
  }
  return false;
}

}  // namespace

Matrix ToneCovariance(const Model& model) {
  const Index n = std::ssize(model.outputs);
  Matrix covariance = Matrix::Zero(n, n);
  const std::vector<Source> sources = model.Sources(true);
  std::map<double, std::vector<size_t>> at_level;
  for (size_t j = 0; model.and_gate && j < sources.size(); ++j) {
    if (sources[j].level > 0 && sources[j].level < 1) at_level[sources[j].level].push_back(j);
  }
  if (at_level.empty()) return covariance;
  int64_t period = 1;
  for (const auto& entry : at_level) {
    const int64_t common = std::lcm(period, int64_t{Gate::PeriodOf(entry.first)});
    if (common > 0 && common <= kLongestCommonPeriod) period = common;
  }
  const SampledModel sampled(model.Only(true));
  const ChipDynamics dynamics(sampled, sampled.Process().output);
  const int phases = InstantsOfChip(model, 1);
  const int64_t stride = ClockPhases(model.ClockRatio()) == 1 ? model.chips_per_frame : 1;
  for (int phase = 0; phase < phases; ++phase) {
    const Vector times = TimesInFrame(model, static_cast<double>(phase) / phases);
    const auto newest = static_cast<int>(times.maxCoeff());
    const std::vector<Matrix> pulses = PulsesAt(dynamics, times, newest);
    Matrix played = Matrix::Zero(n, period);
    for (const auto& [level, members] : at_level) {
      Matrix pulse = 0 * pulses[0];
      for (const size_t j : members) pulse += pulses[j];
      if (const int own = Gate::PeriodOf(level); own > 0 && period % own == 0) {
        played += PlayedPattern(pulse, level, newest, stride, own).replicate(1, period / own);
      } else {
        covariance += CovarianceOfEvenPattern(pulse, level);
      }
    }
    played.colwise() -= played.rowwise().mean().eval();
    covariance += ProductTransposed(played, played) / static_cast<double>(period);
  }
  return covariance / phases;
}

Setting WithPlayableLevels(const Device& device, Setting setting, bool down) {
  constexpr double kNudge = 0.997;
  constexpr int kMostNudges = 100;
  setting = WithGateLevels(device.limits, std::move(setting), down);
  if (!device.HasAndGate() || device.limits.noise_levels > 0 || device.limits.shared_noise_level)
    return setting;
  std::vector<double> placed;
  for (double& level : setting.noise) {
    if (level == 0 || level == 1) continue;
    const auto clashes = [&](double other) { return ShareLoudTone(level, other); };
    // A simple fraction has all its tones in common with any other of that period.
    for (int nudges = 0; nudges < kMostNudges &&
                         (Gate::PeriodOf(level) > 0 || std::ranges::any_of(placed, clashes));
         ++nudges)
      level *= kNudge;
    placed.push_back(level);
  }
  return setting;
}

double LevelOfPower(const Device& device, double share) {
  return device.HasAndGate() ? 1 - std::sqrt(std::max(0.0, 1 - share)) : share;
}

double PowerOfLevel(const Device& device, double level) {
  return device.HasAndGate() ? level * (2 - level) : level;
}

}  // namespace spu
