#include "fitting/resonator/spectrum_peaks.h"

#include <algorithm>
#include <cmath>

namespace spu {
namespace {

constexpr double kSigmasOfPeak = 6, kLeastRatio = 1.15;

/// A peak as one scale shows it.
struct Sighting {
  Index centre = 0, width = 0;
  double level = 0, beside = 0, sigmas = 0;
};

class PeakFinder {
 public:
  PeakFinder(const Vector& frequency_hz, const Vector& density, const Vector& scatter)
      : hz_(frequency_hz), scatter_(scatter), sums_(density.size() + 1) {
    sums_[0] = 0;
    for (Index k = 0; k < density.size(); ++k) sums_[k + 1] = sums_[k] + density[k];
  }

  std::vector<SpectrumPeak> Find() const {
    std::vector<Sighting> sightings;
    for (Index width = 1; 3 * width < hz_.size(); width *= 2) {
      for (Index centre = width; centre < hz_.size(); centre += std::max<Index>(1, width / 2)) {
        if (const Sighting one = At(centre, width); one.sigmas > kSigmasOfPeak)
          sightings.push_back(one);
      }
    }
    // The narrowest sighting of a peak that is sure has the best dataset of its top.
    std::stable_sort(sightings.begin(), sightings.end(), [](const Sighting& a, const Sighting& b) {
      return std::pair(a.width, -a.level) < std::pair(b.width, -b.level);
    });
    std::vector<Sighting> kept;
    for (const Sighting& one : sightings) {
      const auto same = std::find_if(kept.begin(), kept.end(), [&](const Sighting& other) {
        return std::abs(one.centre - other.centre) <= 2 * one.width || !Parted(one, other);
      });
      if (same == kept.end()) {
        kept.push_back(one);
      } else if (std::abs(one.centre - same->centre) <= one.width) {
        same->beside = std::min(same->beside, one.beside);
      }
    }
    std::vector<SpectrumPeak> peaks(kept.size());
    std::transform(kept.begin(), kept.end(), peaks.begin(),
                   [&](const Sighting& one) { return Measured(one); });
    std::stable_sort(peaks.begin(), peaks.end(), [](const SpectrumPeak& a, const SpectrumPeak& b) {
      return a.height / a.beside > b.height / b.beside;
    });
    return peaks;
  }

 private:
  /// The mean of the bins from `first` on, as far as there are any; 0 if there are none.
  std::pair<double, Index> Mean(Index first, Index count) const {
    const Index from = std::clamp<Index>(first, 0, hz_.size()),
                to = std::clamp<Index>(first + count, 0, hz_.size());
    if (to == from) return {0, 0};
    return {static_cast<double>(sums_[to] - sums_[from]) / static_cast<double>(to - from),
            to - from};
  }

  double Level(Index centre, Index width) const { return Mean(centre - width / 2, width).first; }

  Sighting At(Index centre, Index width) const {
    Sighting one{centre, width, Level(centre, width), 0, std::numeric_limits<double>::infinity()};
    // A broad peak's lower side ends at 0 Hz, so it is looked at nearer by.
    const Index below = std::min(2 * width, centre / 3), above = 2 * width;
    for (const auto& [level, count] :
         {Mean(centre - std::min(4 * width, centre), below), Mean(centre + 2 * width, above)}) {
      if (count == 0 || !(one.level > kLeastRatio * level)) return {};
      // The cube root of a gamma unknown is close to normal.
      const double ratio = std::cbrt(one.level / level);
      one.sigmas =
          std::min(one.sigmas, 3 * (ratio - 1) /
                                   std::sqrt(BandVariance(scatter_, width) +
                                             ratio * ratio * BandVariance(scatter_, count)));
      one.beside = std::max(one.beside, level);
    }
    return one;
  }

  /// Whether a minimum lies between two sightings, which are then of two peaks.
  bool Parted(const Sighting& a, const Sighting& b) const {
    const Sighting& lower = a.level < b.level ? a : b;
    const Index width = std::max(a.width, b.width);
    const auto [from, to] = std::minmax(a.centre, b.centre);
    for (Index k = from + width; k < to; k += width) {
      if (Level(k, 2 * width) < lower.beside + 0.3 * (lower.level - lower.beside)) return true;
    }
    return false;
  }

  SpectrumPeak Measured(const Sighting& one) const {
    const double half = (one.level + one.beside) / 2;
    const Index step = std::max<Index>(1, one.width / 4);
    Index low = one.centre, high = one.centre;
    while (low >= step && Level(low, one.width) > half) low -= step;
    while (high + step < hz_.size() && Level(high, one.width) > half) high += step;
    const double hz = std::sqrt(hz_[low] * hz_[high]);
    return {{hz, hz / (hz_[high] - hz_[low] + 1e-15 * hz)}, one.level - one.beside, one.beside};
  }

  const Vector& hz_;
  const Vector& scatter_;
  /// A high peak would cost what follows it its digits in plain precision.
  Eigen::Matrix<long double, Eigen::Dynamic, 1> sums_;
};

}  // namespace

std::vector<SpectrumPeak> FindPeaks(const Vector& frequency_hz, const Vector& density,
                                    const Vector& scatter) {
  return PeakFinder(frequency_hz, density, scatter).Find();
}

}  // namespace spu
