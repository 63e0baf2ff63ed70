#include "fitting/resonator/sweep_peaks.h"

#include "fitting/core/statistics.h"
#include "fitting/data/traces/cables.h"
#include "spu/base/pi.h"

namespace spu {
namespace {

/// A stretch of `width` points, which lies `height` off the mean of the stretches on its two sides.
struct Bump {
  Index centre = 0, width = 0;
  double height = 0;
};

/// A bump is held against the median of those within so many widths, and must be so much higher.
/// Ripple is about as high everywhere, and noise reaches under 4 times its median.
constexpr Index kWidthsAround = 12;
constexpr double kLeastContrast = 8;
/// Where the sweep is too short for that, it must be this share of the response.
constexpr double kLeastShare = 0.3;
/// Its band reaches so many widths, and at least so many points, to each side.
constexpr Index kWidthsOfBand = 8, kPointsOfBand = 40;
/// Bumps within so many widths share a band.
constexpr Index kWidthsTogether = 3;
constexpr size_t kMostBands = 32;

void AddBumps(const ComplexVector& sums, Index width, std::vector<Bump>& bumps) {
  const Index points = sums.size() - 1, step = std::max<Index>(1, width / 4),
              cells = (points - 3 * width) / step + 1;
  const auto mean = [&](Index cell, Index stretch) {
    const Index first = cell * step + stretch * width;
    return (sums[first + width] - sums[first]) / static_cast<double>(width);
  };
  const Vector heights = Vector::NullaryExpr(
      cells, [&](Index i) { return std::abs(mean(i, 1) - (mean(i, 0) + mean(i, 2)) / 2.0); });
  const Index around = std::min(cells, 2 * kWidthsAround * width / step);
  for (Index i = 0; i < cells; ++i) {
    if (heights[i] < heights[std::max<Index>(i - 1, 0)] ||
        heights[i] < heights[std::min(i + 1, cells - 1)])
      continue;
    const double least =
        points >= kWidthsAround * width
            ? kLeastContrast * Median(heights.segment(
                                   std::clamp<Index>(i - around / 2, 0, cells - around), around))
            : kLeastShare *
                  std::max({std::abs(mean(i, 0)), std::abs(mean(i, 1)), std::abs(mean(i, 2))});
    if (heights[i] > least) bumps.push_back({i * step + 3 * width / 2, width, heights[i]});
  }
}

/// Whether a bump is only another look at a higher one, which fades away from its own scale.
bool Echoes(const Bump& bump, const Bump& higher) {
  const double scales = static_cast<double>(std::max(bump.width, higher.width)) /
                        static_cast<double>(std::min(bump.width, higher.width));
  return std::abs(bump.centre - higher.centre) < 2 * (bump.width + higher.width) &&
         bump.height < (2 + std::log(scales)) * higher.height / scales;
}

}  // namespace

std::vector<Band> BandsOfPeaks(const MeasuredResponse& sweep) {
  const Vector& hz = sweep.frequency_hz;
  const Index points = hz.size();
  const std::vector<double> delays = LikelyDelays(sweep, 0);
  ComplexVector sums = ComplexVector::Zero(points + 1);
  for (Index k = 0; k < points; ++k)
    sums[k + 1] =
        sums[k] + sweep.values(k, 0) * std::polar(1 / sweep.drive[k],
                                                  delays.empty() ? 0 : kTwoPi * hz[k] * delays[0]);
  std::vector<Bump> bumps, kept;
  for (Index width = 1; 3 * width <= points; width *= 2) AddBumps(sums, width, bumps);
  std::ranges::stable_sort(bumps, std::greater(), &Bump::height);
  for (const Bump& bump : bumps) {
    if (kept.size() < kMostBands && std::ranges::none_of(kept, std::bind_front(Echoes, bump)))
      kept.push_back(bump);
  }
  const bool broad =
      std::erase_if(kept, [&](const Bump& one) { return points < kWidthsAround * one.width; }) > 0;
  // Each bump claims its core. Cores that overlap are joined, and each then reaches out as far as
  // its neighbours let it.
  struct Stretch {
    Index first, last, reach;
    double height;
  };
  std::vector<Stretch> cores;
  std::ranges::sort(kept, {},
                    [](const Bump& one) { return one.centre - kWidthsTogether * one.width; });
  for (const Bump& bump : kept) {
    const Index core = kWidthsTogether * std::max<Index>(bump.width, 2);
    const Stretch own{bump.centre - core, bump.centre + core,
                      std::max(kWidthsOfBand * bump.width, kPointsOfBand) - core, bump.height};
    if (cores.empty() || own.first > cores.back().last) cores.push_back(own);
    Stretch& last = cores.back();
    last = {last.first, std::max(last.last, own.last), std::max(last.reach, own.reach),
            std::max(last.height, own.height)};
  }
  std::multimap<double, Band, std::greater<>> by_height;
  for (size_t i = 0; i < cores.size(); ++i) {
    const Stretch& own = cores[i];
    const Index first = std::max(own.first - own.reach,
                                 i > 0 ? (cores[i - 1].last + own.first) / 2 : 0),
                last = std::min(own.last + own.reach, i + 1 < cores.size()
                                                          ? (own.last + cores[i + 1].first) / 2
                                                          : points - 1);
    if (cores.size() == 1 && 5 * (last - first) > 4 * points) return {sweep.Seen()};
    by_height.emplace(own.height, Band{hz[first], hz[last]});
  }
  std::vector<Band> bands;
  for (const auto& entry : by_height) bands.push_back(entry.second);
  if (broad) bands.push_back(sweep.Seen());
  return bands;
}

}  // namespace spu
