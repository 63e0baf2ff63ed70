#include "fitting/data/spectra/lines.h"

#include <algorithm>
#include <numbers>

#include "fitting/data/spectra/welch_estimate.h"

namespace spu {
namespace {

/// The noise beside a bin is judged from the bins this far away, on each side.
constexpr Index kNearestFlank = 3, kFarthestFlank = 14;
/// A tone has at most this many bins above half its height, under any usual window.
constexpr Index kWidestTone = 4;
constexpr double kFalseLine = 1e-3;

/// The higher of the two flanks, so that neither a slope nor a broad peak passes for a line.
double NoiseBeside(const Eigen::Ref<const Vector>& density, Index bin) {
  const auto flank = [&](Index first, Index last) {
    first = std::max<Index>(first, 0);
    last = std::min(last, density.size() - 1);
    return first > last ? 0 : Median(density.segment(first, last - first + 1));
  };
  return std::max(flank(bin - kFarthestFlank, bin - kNearestFlank),
                  flank(bin + kNearestFlank, bin + kFarthestFlank));
}

/// The first and last of the bins around `peak` that all stand above `level`.
std::pair<Index, Index> Above(const Eigen::Ref<const Vector>& density, Index peak, double level) {
  Index first = peak, last = peak;
  while (first > 0 && peak - first < kFarthestFlank && density[first - 1] > level) --first;
  while (last + 1 < density.size() && last - peak < kFarthestFlank && density[last + 1] > level)
    ++last;
  return {first, last};
}

/// The height over the noise that chance reaches so seldom. The noise is itself only estimated.
double LeastProminence(double scatter, double bins) {
  constexpr double kFlanksError = 1.3;
  const double degrees = 2 / (kFlanksError * scatter);
  double ratio = 1 + 3 * std::sqrt(scatter);
  while (ChiSquaredTail(ratio * degrees, degrees) * bins > kFalseLine)
    ratio += 0.1 * std::sqrt(scatter);
  // The median of a few averages lies below their mean.
  return std::max(ratio / (1 - std::min(scatter, 1.0) / 3), 1 + 4 * policy::kNegligibleMisfit);
}

}  // namespace

std::vector<Line> FindLines(const Vector& frequency_hz, const Matrix& density, double scatter,
                            int wider) {
  const Index bins = density.rows();
  const double least = LeastProminence(scatter, static_cast<double>(density.size()));
  const auto edge = [&](Index above) {
    const Index inner = std::clamp<Index>(above, 1, bins - 1);
    return (frequency_hz[inner - 1] + frequency_hz[inner]) / 2 +
           static_cast<double>(above - inner) * (frequency_hz[inner] - frequency_hz[inner - 1]);
  };
  std::vector<Line> lines;
  for (Index peak = kNearestFlank; peak < bins; ++peak) {
    for (Index channel = 0; channel < density.cols(); ++channel) {
      const auto own = density.col(channel);
      const Index around = std::min<Index>(5, bins - peak + 2);
      if (own[peak] < own.segment(peak - 2, around).maxCoeff()) continue;
      // The noise is no lower than the lowest bin of a flank, which rules out most peaks at once.
      if (peak >= kFarthestFlank &&
          own[peak] < least * own.segment(peak - kFarthestFlank, kFarthestFlank).minCoeff())
        continue;
      const double noise = NoiseBeside(own, peak);
      const auto half = Above(own, peak, (own[peak] + noise) / 2);
      if (!(own[peak] > least * noise) || half.second - half.first >= wider * kWidestTone) continue;
      const auto [first, last] = Above(own, peak, noise * (1 + 2 * std::sqrt(scatter)));
      Line line{
          0, {edge(first), edge(last + 1)}, Vector::Zero(density.cols()), Vector(density.cols())};
      for (Index other = 0; other < density.cols(); ++other) {
        const double beside = NoiseBeside(density.col(other), peak);
        line.prominence[other] = density(peak, other) / beside;
        for (Index k = first; k <= last; ++k)
          line.power[other] += (density(k, other) - beside) * (edge(k + 1) - edge(k));
      }
      line.power = line.power.cwiseMax(0);
      const Vector excess = own.segment(half.first, half.second - half.first + 1).array() - noise;
      line.frequency_hz =
          excess.dot(frequency_hz.segment(half.first, excess.size())) / excess.sum();
      lines.push_back(std::move(line));
      peak = std::max(peak + 2, half.second);
      break;
    }
  }
  return lines;
}

double SineLeakage(double bins) {
  const double amplitude = std::numbers::pi * (4 * bins * bins - 1);
  return 8 / (amplitude * amplitude);
}

Vector Pooled(const Eigen::Ref<const Vector>& values, Index pool) {
  const Index pools = values.size() / pool;
  return values.head(pools * pool).reshaped(pool, pools).colwise().mean();
}

double PooledScatter(double scatter, Index pool) {
  // A window makes about two neighbouring bins as one.
  return scatter * std::min(1.0, 2 / static_cast<double>(pool));
}

double RobustScatter(const Matrix& density) {
  // The median size of a difference of two normals, in their sigmas.
  constexpr double kMedianDifference = 0.954;
  // Neighbours share a window's spread, so the bins that are compared lie further apart.
  constexpr Index kApart = 3;
  std::vector<double> differences;
  for (Index channel = 0; channel < density.cols(); ++channel) {
    const auto logs = density.col(channel).array().log().eval();
    for (Index k = kApart; k + kApart < logs.size(); ++k)
      differences.push_back(std::abs(logs[k] - (logs[k - kApart] + logs[k + kApart]) / 2) /
                            std::sqrt(0.75));
  }
  return differences.empty()
             ? 1
             : std::clamp(std::pow(Median(Eigen::Map<Vector>(differences.data(),
                                                             std::ssize(differences))) /
                                       kMedianDifference,
                                   2),
                          1e-12, 1.0);
}

std::vector<std::vector<int>> SpoiltBins(const SpectralDataset& dataset,
                                         const std::vector<Line>& lines, const Matrix& noise) {
  // Leakage below this share of a bin's own sigma is let be.
  constexpr double kHarmless = 0.15;
  std::vector<std::vector<int>> spoilt(lines.size());
  if (lines.empty()) return spoilt;
  const Matrix own_noise =
      noise.size() > 0 || dataset.segment == 0 ? noise : UnsharedPower(dataset.measured);
  for (size_t i = 0; i < lines.size(); ++i) {
    const Line& line = lines[i];
    const Vector power = line.power(dataset.channels);
    for (int k = 0; k < std::ssize(dataset.bins); ++k) {
      if (dataset.segment == 0) {
        const Band near = dataset.BandOf(k, 1);
        const double margin = 0.51 * (near.high_hz - near.low_hz);
        if (near.high_hz + margin > line.extent.low_hz &&
            near.low_hz - margin < line.extent.high_hz)
          spoilt[i].push_back(k);
        continue;
      }
      const double hz = dataset.Hz(k),
                   bins = std::max(0.0, std::abs(hz - line.frequency_hz) - line.wander_hz) /
                          dataset.bin_hz;
      const double leak = dataset.segment / 2.0 * SineLeakage(bins);
      if (bins < 1.5 || line.extent.Contains(hz) ||
          (leak * power.array() >
           kHarmless * std::sqrt(dataset.scatter[0]) * own_noise.col(k).array())
              .any())
        spoilt[i].push_back(k);
    }
  }
  return spoilt;
}

}  // namespace spu
