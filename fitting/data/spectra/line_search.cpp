#include "fitting/data/spectra/line_search.h"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "fitting/data/spectra/hum.h"

namespace spu {
namespace {

/// One channel's spectrum about one of its bins.
struct Around {
  Eigen::Ref<const Vector> density;
  Index centre;

  /// The levels from `near` to `far` bins away, below and above. A side that is cut short by the
  /// end of the spectrum gets the other's.
  Eigen::Array2d Sides(double near, double far, bool median) const {
    const auto from = static_cast<Index>(std::ceil(near)),
               count = static_cast<Index>(far) - from + 1;
    Eigen::Array2d levels = Eigen::Array2d::Zero();
    for (const Index side : {0, 1}) {
      const Index first = side == 0 ? centre - from - count + 1 : centre + from;
      if (first < 0 || first + count > density.size()) continue;
      levels[side] =
          median ? Median(density.segment(first, count)) : density.segment(first, count).mean();
    }
    return (levels > 0).select(levels, levels.maxCoeff());
  }
};

Index NearestBin(const Vector& frequency_hz, double hz) {
  return std::min<Index>(
      std::lower_bound(frequency_hz.begin(), frequency_hz.end(), hz) - frequency_hz.begin(),
      frequency_hz.size() - 1);
}

Around AroundLine(const Vector& frequency_hz, const Matrix& density, const Line& line,
                  Index& channel) {
  line.prominence.maxCoeff(&channel);
  return {density.col(channel), NearestBin(frequency_hz, line.frequency_hz)};
}

/// Skirts are nine times as high at the first of these distances as at the second.
bool HasSkirts(const Vector& frequency_hz, const Matrix& density, const Line& tone,
               double scatter) {
  constexpr double kNear = 4, kFar = 12, kLeastFall = 2.5, kSigmasOfFall = 3;
  Index channel = 0;
  const Around around = AroundLine(frequency_hz, density, tone, channel);
  // The mean of what the window leaks there, with a margin for a tone between two bins.
  const double bin_hz = frequency_hz[1] - frequency_hz[0],
               leak = 3 * tone.power[channel] / bin_hz * SineLeakage(1.25 * kNear);
  const double near = around.Sides(kNear, 2 * kNear, true).minCoeff() - leak,
               far = around.Sides(kFar, 2 * kFar, true).maxCoeff();
  return far > 0 && near > std::max(kLeastFall, 1 + kSigmasOfFall * std::sqrt(scatter)) * far;
}

/// Whether a peak that is wider than a tone surely lacks the skirts that a resonance of its power
/// and its width would have. If so, this gives it the width over which it wanders.
bool LacksSkirts(const Vector& frequency_hz, const Matrix& density, double scatter, Line& peak) {
  constexpr double kMostWander = 0.01, kSigmasBelowSkirts = 5, kOfSkirts = 0.3;
  // The skirts are measured between these numbers of half widths away, and the noise further out.
  constexpr double kNear = 4, kFar = 8;
  Index channel = 0;
  const Around around = AroundLine(frequency_hz, density, peak, channel);
  const Index first = NearestBin(frequency_hz, peak.extent.low_hz),
              count = NearestBin(frequency_hz, peak.extent.high_hz) - first + 1;
  const double noise =
      around.Sides(static_cast<double>(count), 2.0 * static_cast<double>(count), true).mean();
  const Vector excess = around.density.segment(first, count).array() - noise;
  // Half of a resonance's power lies within its half width.
  double sum = 0, half_width = 0;
  for (const double one : excess) {
    if (sum += one; sum > excess.sum() / 4 && sum < 3 * excess.sum() / 4) half_width += 0.5;
  }
  const double bin_hz = (frequency_hz[first + count - 1] - frequency_hz[first]) /
                        static_cast<double>(std::max<Index>(1, count - 1));
  if (half_width < 1 || half_width * bin_hz > kMostWander * peak.frequency_hz) return false;
  const double beyond = around.Sides(2 * kFar * half_width, 3 * kFar * half_width, false).mean(),
               found = around.Sides(kNear * half_width, kFar * half_width, false).mean() - beyond,
               expected = excess.sum() / (std::numbers::pi * half_width * (1 + kNear * kFar)),
               sigma = (beyond + std::max(0.0, found)) * std::sqrt(scatter / half_width / 2);
  peak.wander_hz = 2.5 * half_width * bin_hz;
  return beyond > 0 && found < kOfSkirts * expected &&
         expected - found > kSigmasBelowSkirts * sigma;
}

/// A spur that wanders is as narrow as a tone once enough bins are pooled.
std::vector<Line> WanderingSpurs(const Vector& frequency_hz, const Matrix& density,
                                 double scatter) {
  constexpr Index kLeastPools = 64;
  std::vector<Line> spurs;
  for (Index pool = 3; pool * kLeastPools <= frequency_hz.size(); pool *= 3) {
    Matrix pooled(frequency_hz.size() / pool, density.cols());
    for (Index channel = 0; channel < density.cols(); ++channel)
      pooled.col(channel) = Pooled(density.col(channel), pool);
    for (Line& peak : FindLines(Pooled(frequency_hz, pool), pooled, PooledScatter(scatter, pool))) {
      const auto same = [&](const Line& other) { return peak.extent.Contains(other.frequency_hz); };
      if (std::none_of(spurs.begin(), spurs.end(), same) &&
          LacksSkirts(frequency_hz, density, scatter, peak))
        spurs.push_back(std::move(peak));
    }
  }
  return spurs;
}

/// An analyser's window spreads an offset over the first bins. That is a line at 0 Hz, which is
/// known by its end: no circuit's spectrum falls as steeply as a window's main lobe does.
std::optional<Line> LeakedOffset(const Vector& frequency_hz, const Matrix& density,
                                 double scatter) {
  constexpr Index kWidestLobe = 12, kBeside = 8;
  constexpr double kSteepestPower = 8, kSigmasAbove = 4;
  if (density.rows() < 2 * (kWidestLobe + kBeside)) return std::nullopt;
  const double bin_hz = frequency_hz[2] - frequency_hz[1];
  if (frequency_hz[0] > 2.5 * bin_hz) return std::nullopt;
  const double chance = std::exp(kSigmasAbove * std::sqrt(scatter));
  for (Index end = kWidestLobe; end > 0; --end) {
    // The lobe is at its last clear bin, and the floor starts two bins on.
    const Eigen::ArrayXd beside = density.middleRows(end + 1, kBeside).colwise().maxCoeff(),
                         lobe = density.topRows(end).colwise().minCoeff();
    const double fall = std::pow(frequency_hz[end + 1] / frequency_hz[end - 1], kSteepestPower);
    if (!(lobe > chance * fall * beside).any()) continue;
    return Line{0,
                {0, frequency_hz[end] + bin_hz / 2},
                density.topRows(end).colwise().sum() * bin_hz,
                lobe / beside};
  }
  return std::nullopt;
}

/// Adds the lines that are not already there.
void Merge(const std::vector<Line>& more, std::vector<Line>& lines) {
  const size_t known = lines.size();
  for (const Line& line : more) {
    const auto end = lines.begin() + static_cast<std::ptrdiff_t>(known);
    const auto same = std::find_if(lines.begin(), end, [&](const Line& other) {
      return other.extent.Contains(line.frequency_hz);
    });
    if (same == end) {
      lines.push_back(line);
    } else {
      same->power = same->power.cwiseMax(line.power);
      same->faint = false;
    }
  }
}

}  // namespace

std::vector<Line> FindEveryLine(const Vector& frequency_hz, const Matrix& density, double scatter,
                                bool of_waveform) {
  std::vector<Line> lines = FindHum(frequency_hz, density, scatter),
                    tones = FindLines(frequency_hz, density, scatter),
                    spurs = WanderingSpurs(frequency_hz, density, scatter);
  // Pooling also makes a peak of a harmonic, or of a tone's leakage.
  std::erase_if(spurs, [&](const Line& spur) {
    return std::any_of(lines.begin(), lines.end(), [&](const Line& harmonic) {
      return !harmonic.faint && spur.extent.Contains(harmonic.frequency_hz);
    });
  });
  std::erase_if(tones, [&](const Line& tone) {
    return of_waveform && HasSkirts(frequency_hz, density, tone, scatter);
  });
  Merge(spurs, lines);
  Merge(tones, lines);
  if (const auto offset = of_waveform ? std::nullopt : LeakedOffset(frequency_hz, density, scatter))
    lines.push_back(*offset);
  std::sort(lines.begin(), lines.end(),
            [](const Line& a, const Line& b) { return a.frequency_hz < b.frequency_hz; });
  return lines;
}

}  // namespace spu
