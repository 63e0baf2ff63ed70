#include "fitting/data/spectra/hum.h"

#include <algorithm>
#include <cmath>

namespace spu {
namespace {

/// A generator's frequency may be this share off.
constexpr double kFarthestOff = 0.02;
/// A comb has at most so many harmonics, and ends where so many in a row are missing.
constexpr int kMostHarmonics = 400, kMostMissed = 8;
/// Bins are pooled up to about this width, so that mains that wander still make sharp lines. A comb
/// needs so many bins from one line to the next.
constexpr double kPooledBinHz = 1, kLeastSpacing = 6;
/// In sigmas: the most that one harmonic counts, what makes it clear, and what makes a comb sure.
constexpr double kMostOfOne = 4, kClear = 3.5, kSureComb = 6;

/// One channel's spectrum on an even axis, against the noise between the harmonics.
class Comb {
 public:
  Comb(double first_hz, double bin_hz, const Vector& density, double scatter, double mains_hz)
      : first_hz_(first_hz), bin_hz_(bin_hz), mains_hz_(mains_hz), noise_(density.size()) {
    const Index size = density.size(), spacing = std::lround(mains_hz / bin_hz);
    const auto median = [&](Index centre) {
      const Index first = std::clamp<Index>(centre - spacing / 2, 0, size - spacing);
      return Median(density.segment(first, spacing)) / (1 - scatter / 3) + 1e-300;
    };
    for (Index first = 0; first < size; first += spacing / 2) {
      const Index count = std::min(spacing / 2, size - first);
      noise_.segment(first, count) =
          Vector::LinSpaced(count, median(first), median(first + spacing / 2));
    }
    excess_ = density - noise_;
    // The cube root of a gamma variable is close to normal.
    sigmas_ = density.binaryExpr(noise_, [&](double level, double noise) {
      return (std::cbrt(level / noise) - 1 + scatter / 9) * 3 / std::sqrt(scatter);
    });
    lowest_ = std::max(1, static_cast<int>(std::ceil(Hz(1) / mains_hz / (1 - kFarthestOff))));
    highest_ = static_cast<int>(Hz(size - 2) / mains_hz / (1 + kFarthestOff));
  }

  /// Finds the fundamental at which the harmonics stand out most, and returns their sigmas. The sum
  /// may stop at any harmonic, and may take the odd ones alone.
  double Search() {
    double best = 0;
    const double step = bin_hz_ / std::max(1, highest_), nominal = mains_hz_;
    for (double hz = nominal * (1 - kFarthestOff); hz < nominal * (1 + kFarthestOff); hz += step) {
      Eigen::Array2d sums = Eigen::Array2d::Zero(), counts = sums;
      for (int harmonic = lowest_; harmonic <= highest_; ++harmonic) {
        const Eigen::Array2d counted(1, harmonic % 2);
        sums += counted * std::clamp(sigmas_[Bin(harmonic * hz)], -kMostOfOne, kMostOfOne);
        counts += counted;
        if (const double score = (sums / counts.max(1).sqrt()).maxCoeff(); score > best) {
          best = score;
          mains_hz_ = hz;
          reach_ = harmonic;
        }
      }
    }
    return best;
  }

  /// Takes the fundamental, and how far it wanders, from the places and widths of the clear lines.
  /// Returns false if there are too few.
  bool Refine() {
    // A window spreads a steady tone by about this variance, in bins.
    constexpr double kOfWindow = 0.35, kMargin = 1.3;
    std::vector<double> fundamentals, wanders;
    for (int harmonic = lowest_, missed = 0; harmonic <= highest_; ++harmonic) {
      const double hz = harmonic * mains_hz_;
      Index first = Bin(hz), last = first;
      if (sigmas_[first] < kClear && harmonic > reach_ && ++missed > kMostMissed) break;
      if (sigmas_[first] < kClear) continue;
      missed = 0;
      reach_ = std::max(reach_, harmonic);
      const auto raised = [&](Index bin) {
        return bin >= 0 && bin < sigmas_.size() && sigmas_[bin] > 2 &&
               std::abs(Hz(bin) - hz) < mains_hz_ / 2;
      };
      while (raised(first - 1)) --first;
      while (raised(last + 1)) ++last;
      const Eigen::ArrayXd weights = excess_.segment(first, last - first + 1),
                           places = Eigen::ArrayXd::LinSpaced(weights.size(), Hz(first), Hz(last));
      const double centre = (weights * places).sum() / weights.sum(),
                   variance = (weights * (places - centre).square()).sum() / weights.sum();
      fundamentals.push_back(centre / harmonic);
      wanders.push_back(std::sqrt(3 * std::max(0.0, variance - kOfWindow * bin_hz_ * bin_hz_)) /
                        harmonic);
    }
    if (fundamentals.size() < 3) return false;
    // The upper harmonics tell both best.
    const auto upper = [](const std::vector<double>& all) {
      return Median(Eigen::Map<const Vector>(all.data(), std::ssize(all)).tail(all.size() * 2 / 3));
    };
    mains_hz_ = upper(fundamentals);
    wander_hz_ = kMargin * upper(wanders);
    for (int round = 0; round < 2; ++round) {
      WidenToAllItVisits();
      FollowUpwards();
    }
    return true;
  }

  /// With the power of this channel alone. `of` gives the places.
  Line LineAt(int harmonic, const Comb& of) const {
    const double hz = harmonic * of.mains_hz_, wander = harmonic * of.wander_hz_,
                 half = std::min(wander + bin_hz_, 0.35 * of.mains_hz_);
    const Index first = Bin(hz - half), count = Bin(hz + half) - first + 1;
    return {hz,
            {hz - half, hz + half},
            Vector::Constant(1, std::max(0.0, excess_.segment(first, count).sum() * bin_hz_)),
            Vector::Constant(1, 1 + excess_.segment(first, count).maxCoeff() / noise_[Bin(hz)]),
            std::min(wander, half),
            true,
            sigmas_.segment(first, count).maxCoeff() < kClear};
  }

  int Lowest() const { return lowest_; }
  /// A comb fades into the noise, and goes on a little further there.
  int Last() const { return std::min(highest_, reach_ + reach_ / 4 + 2); }

 private:
  /// Mains that dwell at two frequencies split each line in two. The harmonics are laid over each
  /// other, so that the frequencies that they only pass through show too.
  void WidenToAllItVisits() {
    constexpr double kSigmasOfHarmonics = 4.5, kFarthestShare = 0.45;
    const int from = std::max(lowest_, reach_ / 3);
    const double step = bin_hz_ / reach_, farthest = kFarthestShare * mains_hz_ / reach_;
    double low = mains_hz_ - wander_hz_, high = mains_hz_ + wander_hz_;
    for (double hz = mains_hz_ - farthest; hz < mains_hz_ + farthest; hz += step) {
      double sum = 0;
      for (int harmonic = from; harmonic <= reach_; ++harmonic)
        sum += std::clamp(sigmas_[Bin(harmonic * hz)], -kMostOfOne, kMostOfOne);
      if (sum < kSigmasOfHarmonics * std::sqrt(reach_ - from + 1)) continue;
      // The window alone spreads the lowest of these harmonics by two bins.
      low = std::min(low, hz + 2 * bin_hz_ / from);
      high = std::max(high, hz - 2 * bin_hz_ / from);
    }
    mains_hz_ = (low + high) / 2;
    wander_hz_ = (high - low) / 2;
  }

  /// High harmonics of mains that wander are smeared, and may be clear only as a whole.
  void FollowUpwards() {
    for (int harmonic = reach_ + 1; harmonic <= std::min(highest_, reach_ + kMostMissed);
         ++harmonic) {
      const Index first = Bin(harmonic * (mains_hz_ - wander_hz_)),
                  count = Bin(harmonic * (mains_hz_ + wander_hz_)) - first + 1;
      // Neighbouring bins are about half alike.
      const double sigma = std::sqrt(2 * static_cast<double>(count));
      if (sigmas_.segment(first, count).cwiseMin(2 * kMostOfOne).sum() > kClear * sigma)
        reach_ = harmonic;
    }
  }

  double Hz(Index bin) const { return first_hz_ + bin_hz_ * static_cast<double>(bin); }
  Index Bin(double hz) const {
    return std::clamp<Index>(std::lround((hz - first_hz_) / bin_hz_), 0, noise_.size() - 1);
  }

  double first_hz_, bin_hz_, mains_hz_, wander_hz_ = 0;
  Vector noise_, excess_, sigmas_;
  int lowest_ = 1, highest_ = 0, reach_ = 0;
};

}  // namespace

std::vector<Line> FindHum(const Vector& frequency_hz, const Matrix& density, double scatter) {
  const Index bins = frequency_hz.size();
  if (bins < 2) return {};
  const double step = (frequency_hz[bins - 1] - frequency_hz[0]) / static_cast<double>(bins - 1);
  const Index pool = std::max<Index>(1, static_cast<Index>(kPooledBinHz / step));
  const double bin_hz = step * static_cast<double>(pool),
               first_hz = frequency_hz[0] + (bin_hz - step) / 2;
  const bool even = std::abs(frequency_hz[bins / 2] - frequency_hz[0] -
                             step * std::floor(static_cast<double>(bins) / 2)) < step / 2;
  std::vector<Comb> best;
  size_t loudest = 0;
  double most = kSureComb;
  for (const double mains_hz : {50.0, 60.0}) {
    const auto size =
        static_cast<Index>(std::min(std::floor(static_cast<double>(bins) * step / bin_hz),
                                    (kMostHarmonics * mains_hz - first_hz) / bin_hz));
    if (!even || mains_hz < kLeastSpacing * bin_hz ||
        static_cast<double>(size) * bin_hz < 3 * mains_hz)
      continue;
    std::vector<Comb> combs;
    bool better = false;
    for (Index channel = 0; channel < density.cols(); ++channel) {
      Comb& comb =
          combs.emplace_back(first_hz, bin_hz, Pooled(density.col(channel), pool).head(size),
                             PooledScatter(scatter, pool), mains_hz);
      if (const double score = comb.Search(); score > most && comb.Refine()) {
        most = score;
        loudest = channel;
        better = true;
      }
    }
    if (better) best = std::move(combs);
  }
  if (best.empty()) return {};
  std::vector<Line> lines;
  for (int harmonic = best[loudest].Lowest(); harmonic <= best[loudest].Last(); ++harmonic) {
    Line& line = lines.emplace_back(best[loudest].LineAt(harmonic, best[loudest]));
    line.power = line.prominence = Vector(best.size());
    for (Index channel = 0; channel < line.power.size(); ++channel) {
      const Line own = best[channel].LineAt(harmonic, best[loudest]);
      line.power[channel] = own.power[0];
      line.prominence[channel] = own.prominence[0];
    }
  }
  return lines;
}

}  // namespace spu
