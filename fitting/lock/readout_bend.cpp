#include "fitting/lock/readout_bend.h"

#include <cmath>

#include "fitting/core/findings.h"
#include "spu/base/units.h"
#include "spu/readout/rounding.h"

namespace spu {
namespace {

/// What the captures show of one channel's bend.
struct BendEvidence {
  /// Of the square and of the cube.
  Eigen::Array2d information = Eigen::Array2d::Zero(), score = Eigen::Array2d::Zero();
  /// The sums of the squares of the signal, and of what the pulses still lack, in sigmas.
  double signal = 0, lacking = 0;
  /// The sum of the signal's squares in V², and the number of samples.
  double power = 0, samples = 0;

  void Add(const Correlated& found, Index i, double count, double volts_per_code) {
    // With too little noise, an ADC's rounding follows the signal, and passes for a faint bend.
    constexpr double kTrustInBareRounding = 0.05;
    if (!(found.noise[i] > 0)) return;
    const bool bare = std::sqrt(found.noise[i]) < kFaintestCodes * volts_per_code;
    const double weight = (bare ? kTrustInBareRounding : 1) * count / found.noise[i];
    information += weight * found.bend_variances.row(i).transpose();
    score += weight * found.bend_products.row(i).transpose();
    signal += weight * found.variances[i];
    const double by_chance = static_cast<double>(found.errors[i].size()) * found.noise[i] / count;
    lacking += weight * (found.errors[i].squaredNorm() - by_chance);
    power += count * found.variances[i];
    samples += count;
  }

  /// The further square and cube, if the data show any.
  std::optional<Eigen::Array2d> Shown() const {
    constexpr double kLeastSquaredSigmas = 40;
    // A shift register's chips are not quite independent, so up to about this share of a pulse's
    // error can still pass for a bend.
    constexpr double kShareThatMimics = 0.01;
    // As the distortion's share of the signal's rms. Less moves no value, and more is no small flaw
    // of an amplifier.
    constexpr double kLeastShare = 5e-5, kMostShare = 0.03;
    if (!(information > 0).all()) return std::nullopt;
    const Eigen::Array2d more = score / information;
    const double squares = (more * score).sum(), share = std::sqrt(squares / signal);
    return squares > kLeastSquaredSigmas + kShareThatMimics * std::max(0.0, lacking) &&
                   share > kLeastShare && share < kMostShare
               ? std::optional(more)
               : std::nullopt;
  }
};

}  // namespace

std::vector<Bend> ReadoutBends::Of(const std::vector<int>& channels) const {
  std::vector<Bend> some;
  some.reserve(channels.size());
  for (const int channel : channels) some.push_back(bends_[channel]);
  return some;
}

bool ReadoutBends::Refine(const std::vector<LockedDataset>& datasets,
                          const std::vector<Correlated>& residuals) {
  std::vector<BendEvidence> all(bends_.size());
  for (size_t v = 0; v < datasets.size(); ++v) {
    for (Index i = 0; i < residuals[v].noise.size(); ++i) {
      const int channel = datasets[v].channels[i];
      all[channel].Add(residuals[v], i, static_cast<double>(datasets[v].Job().grid.Samples()),
                       volts_per_code_);
      loudest_v_[channel] = std::max(loudest_v_[channel], std::sqrt(residuals[v].variances[i]));
    }
  }
  bool changed = false;
  for (size_t channel = 0; channel < all.size(); ++channel) {
    const std::optional<Eigen::Array2d> more = all[channel].Shown();
    if (!more) continue;
    Bend& bend = bends_[channel];
    bend.square += more->x();
    bend.cube += more->y();
    // The channel keeps the gain that noise of its usual size sees, as that is what computing sees.
    bend.linear = -3 * bend.cube * all[channel].power / all[channel].samples;
    changed = true;
  }
  return changed;
}

void ReadoutBends::Report(const Device& device, FitRecord& record) const {
  constexpr double kPeakInRms = 3;
  const Vector shares = Vector::NullaryExpr(std::ssize(bends_), [&](Index channel) {
    const double peak = kPeakInRms * loudest_v_[channel];
    return std::abs(bends_[channel].square * peak) + std::abs(bends_[channel].cube * peak * peak);
  });
  int worst = 0;
  if (shares.maxCoeff(&worst) == 0) return;
  record.findings.push_back(
      {finding::kFlaw, "bend",
       fmt::format("the amplifiers bend, {}'s by {} at ±{}; the fit has straightened the samples, "
                   "but applications do not",
                   device.ChannelName(worst), FormatPercent(shares[worst]),
                   FormatSi(kPeakInRms * loudest_v_[worst], "V", 2))});
}

}  // namespace spu
