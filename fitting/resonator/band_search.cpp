#include "fitting/resonator/band_search.h"

#include <numbers>

namespace spu {
namespace {

/// The current's shape must have this log likelihood ratio to be taken for the voltage's.
constexpr double kLogRatioOfCurrent = 3;
/// Of the logarithm of a Q that is still worth giving.
constexpr double kLargestVariance = 0.25;
constexpr size_t kMostListed = 12, kMostTogether = 4;
constexpr Index kLeastBinsEachSide = 24;

struct EitherShape {
  NoiseFit fit;
  std::optional<double> log_ratio;
};

/// How far a band reaches below and above its centre, as logarithms.
using Reach = Eigen::Array2d;

/// The least band that shows a mode and the floor beside it.
double LeastReach(const Mode& mode) {
  constexpr double kWidths = 8, kOfBroadPeak = 0.5;
  return std::min(std::asinh(kWidths / mode.quality),
                  kOfBroadPeak + std::asinh(1 / (2 * std::max(mode.quality, 0.4))));
}

/// Against a model, tones stand out that were too faint or too crowded to be found by themselves.
/// These are the few bins in a row that lie surely above a fit that fails, between bins that do
/// not.
std::vector<SpectrumPeak> Spikes(const NoiseFit& fit) {
  constexpr Index kWidest = 5, kBeside = 8;
  constexpr double kLeastRatio = 1.3;
  if (fit.Passes()) return {};
  const Vector& hz = fit.spectrum.frequency_hz;
  const Vector ratios = fit.spectrum.density.cwiseQuotient(fit.model);
  const double scatter = std::min(1.0, fit.spectrum.scatter[0]),
               raised = 1 + 2 * std::sqrt(scatter);
  std::vector<SpectrumPeak> spikes;
  for (Index first = kBeside, end = first; first + kBeside < hz.size(); first = ++end) {
    while (end < hz.size() && ratios[end] > raised) ++end;
    if (end == first || end - first > kWidest || end + kBeside > hz.size()) continue;
    Index top = 0;
    const double beside = std::max({1.0, Median(ratios.segment(first - kBeside, kBeside)),
                                    Median(ratios.segment(end, kBeside))}),
                 height = ratios.segment(first, end - first).maxCoeff(&top) / beside;
    top += first;
    if (height < kLeastRatio || beside > raised ||
        ChiSquaredTail(2 * height / scatter, 2 / scatter) * static_cast<double>(hz.size()) > 0.01)
      continue;
    const double bin_hz = std::min(hz[top + 1] - hz[top], hz[top] - hz[top - 1]);
    spikes.push_back(
        {{hz[top], hz[top] / bin_hz}, fit.spectrum.density[top] - fit.model[top], fit.model[top]});
  }
  return spikes;
}

class BandSearch {
 public:
  BandSearch(const NoiseSpectrum& spectrum, std::optional<bool> current)
      : spectrum_(spectrum), current_(current) {}

  BandChoice Run(bool may_narrow, bool mend) {
    peaks_ = FindPeaks(spectrum_.frequency_hz, spectrum_.density, spectrum_.scatter);
    std::optional<EitherShape> whole = Either(spectrum_, [&](bool current) {
      return GuessResonator(spectrum_.observed, spectrum_.frequency_hz, spectrum_.density, current);
    });
    if (!peaks_.empty() && !(whole && whole->fit.Passes())) {
      const auto on_peak =
          Either(spectrum_, [&](bool current) { return StartAt({peaks_[0]}, current); });
      if (on_peak && (!whole || on_peak->fit.LogRatioOver(whole->fit) > 1)) whole = on_peak;
    }
    if (!whole) Refuse("no resonance shows in the spectrum");
    if (whole->fit.Passes()) return {whole->fit, false, whole->log_ratio, {}};
    if (std::vector<SpectrumPeak> spikes = Spikes(whole->fit); mend && !spikes.empty())
      return {whole->fit, false, whole->log_ratio, {}, std::move(spikes)};
    AddHiddenPeaks(whole->fit);
    std::optional<EitherShape> part;
    if (may_narrow) part = Narrowed(whole->fit);
    BandChoice choice{
        part ? part->fit : whole->fit, part.has_value(), (part ? part : whole)->log_ratio, {}};
    if (part) CheckByTheTop(choice);
    current_ = choice.fit.shape.current;
    for (size_t i = 0; i < std::min(peaks_.size(), kMostListed); ++i) {
      const Mode& main = choice.fit.shape.peaks[0].mode;
      const std::optional<EitherShape> own = Grown(peaks_[i], false);
      if (peaks_.size() > 1 && !Holds(peaks_[i].mode, main) && !(i == 0 && part))
        choice.others.push_back(Listed(peaks_[i], own));
      if (LacksSkirts(peaks_[i], own)) choice.spurs.push_back(peaks_[i]);
    }
    for (const SpectrumPeak& spike : Spikes(choice.fit)) choice.spurs.push_back(spike);
    return choice;
  }

 private:
  template <typename Start>
  std::optional<EitherShape> Either(const NoiseSpectrum& spectrum, const Start& start) const {
    std::vector<NoiseFit> fits;
    for (const bool current : {false, true}) {
      if (current != current_.value_or(current)) continue;
      // A start that suited a narrower band may leave this one's model negative.
      UnlessFails([&] {
        const NoiseShape shape = start(current);
        if (!shape.peaks.empty() && shape.peaks[0].variance > 0)
          fits.push_back(FitNoise(spectrum, shape));
        return true;
      });
    }
    if (fits.empty()) return std::nullopt;
    if (fits.size() == 1) return EitherShape{fits[0], {}};
    const double log_ratio = fits[1].LogRatioOver(fits[0]);
    EitherShape likelier = log_ratio > kLogRatioOfCurrent ? EitherShape{fits[1], log_ratio}
                                                          : EitherShape{fits[0], -log_ratio};
    AllowFor(fits[log_ratio > kLogRatioOfCurrent ? 0 : 1],
             1 / (1 + std::exp(likelier.log_ratio.value_or(0))), likelier.fit);
    return likelier;
  }

  /// Slopes can make either shape look like the other. Where they do, the shape is the one that
  /// has less need of them.
  std::optional<EitherShape> Narrowed(const NoiseFit& whole) {
    const auto grown = [&] {
      return peaks_.empty() ? WithoutAPeak(whole) : Grown(peaks_[0], true);
    };
    std::optional<EitherShape> part = grown();
    if (!part || !part->log_ratio || *part->log_ratio > kClearShapeLogRatio) return part;
    const std::optional<EitherShape> plain = WithoutSlopes(part->fit, part->fit.spectrum.Whole());
    if (!plain || plain->log_ratio.value_or(0) < kClearShapeLogRatio) return part;
    if (plain->fit.shape.current != part->fit.shape.current) {
      current_ = plain->fit.shape.current;
      const std::optional<EitherShape> again = grown();
      if (!again) return part;
      part = again;
    }
    part->log_ratio = plain->log_ratio;
    return part;
  }

  std::optional<EitherShape> WithoutSlopes(const NoiseFit& sloped, const Band& band) const {
    const NoiseSpectrum part = spectrum_.Within(band);
    if (part.frequency_hz.size() < kLeastBinsEachSide) return std::nullopt;
    return Either(part, [&](bool current) {
      return NoiseShape{current, sloped.shape.peaks, sloped.spectrum.density.minCoeff() / 2};
    });
  }

  /// Slopes are as broad as a broad peak, so they can also hide that it is no plain resonator's. If
  /// its top alone gives other values, those are taken, with sigmas that reach to both.
  void CheckByTheTop(BandChoice& choice) const {
    constexpr double kBroadQ = 10, kWidths = 0.75, kSigmasApart = 4;
    const Mode mode = choice.fit.shape.peaks[0].mode;
    if (mode.quality > kBroadQ || peaks_.empty() || choice.fit.shape.peaks.size() > 1) return;
    const double factor = std::exp(std::asinh(kWidths / std::max(1.0, mode.quality)));
    std::optional<EitherShape> top =
        WithoutSlopes(choice.fit, {mode.hz / factor, mode.hz * factor});
    if (!top || !top->fit.Passes()) return;
    const Optimum &own = top->fit.optimum, &wider = choice.fit.optimum;
    const Eigen::Array2d apart = (own.values.head(2).array() / wider.values.head(2).array()).log(),
                         variances = own.covariance.diagonal().head(2) +
                                     wider.covariance.diagonal().head(2);
    if ((apart.square() < kSigmasApart * kSigmasApart * variances).all()) return;
    AllowFor(choice.fit, 0.5, top->fit);
    choice = {top->fit, true, top->log_ratio, {}, {}, true};
  }

  /// Widens a fit's sigmas for the chance that another, with its own resonance and Q, is right.
  static void AllowFor(const NoiseFit& other, double chance, NoiseFit& fit) {
    // One real pole is the faster of one shape's two, and the slower of the other's.
    if (std::max(other.optimum.covariance(1, 1), fit.optimum.covariance(1, 1)) > kLargestVariance)
      return;
    fit.others.push_back({other.shape.peaks[0].mode, chance});
  }

  /// Whether the floor beside a narrow peak asks for a far narrower resonance than its top is.
  static bool LacksSkirts(const SpectrumPeak& peak, const std::optional<EitherShape>& own) {
    constexpr double kLeastQ = 50, kNarrower = 3;
    return peak.mode.quality > kLeastQ && own && !own->fit.Passes() &&
           own->fit.shape.peaks[0].mode.quality > kNarrower * peak.mode.quality;
  }

  static NoiseShape StartAt(const std::vector<SpectrumPeak>& peaks, bool current) {
    NoiseShape shape{current, {}, peaks[0].beside / 2};
    for (const SpectrumPeak& peak : peaks)
      shape.peaks.push_back({peak.mode, peak.height * peak.mode.WidthHz() * std::numbers::pi / 2});
    return shape;
  }

  /// Whether a fitted mode is the peak that was seen.
  static bool Holds(const Mode& seen, const Mode& fitted) {
    constexpr double kMostWider = 6;
    return std::abs(seen.hz - fitted.hz) < seen.WidthHz() &&
           fitted.WidthHz() < kMostWider * seen.WidthHz();
  }

  /// A resonance on another's slope need not be a peak of the spectrum, but is one of the
  /// residuals.
  void AddHiddenPeaks(const NoiseFit& fit) {
    constexpr double kLeastQ = 3, kWidthsApart = 3;
    for (SpectrumPeak bump :
         FindPeaks(spectrum_.frequency_hz, spectrum_.density.cwiseQuotient(fit.model),
                   spectrum_.scatter)) {
      const auto near = [&](const SpectrumPeak& peak) {
        return std::abs(peak.mode.hz - bump.mode.hz) <
               std::min(kWidthsApart * peak.mode.WidthHz(), peak.mode.hz / 4) + bump.mode.WidthHz();
      };
      if (bump.mode.quality < kLeastQ || peaks_.empty() || peaks_.size() >= kMostListed ||
          std::any_of(peaks_.begin(), peaks_.end(), near))
        continue;
      const double level = fit.model[NearestBin(bump.mode.hz)];
      peaks_.push_back({bump.mode, bump.height * level, bump.beside * level});
      // So is the edge of a filter, but no resonator explains that.
      const std::optional<EitherShape> own = Grown(peaks_.back(), false);
      if (!own || !own->fit.Passes() || own->fit.optimum.covariance(1, 1) > kLargestVariance)
        peaks_.pop_back();
    }
  }

  Index NearestBin(double hz) const {
    const Vector& all = spectrum_.frequency_hz;
    return std::min<Index>(std::lower_bound(all.begin(), all.end(), hz) - all.begin(),
                           all.size() - 1);
  }

  /// Fits the band of a reach, with slopes. The first mode must stay on `seen`, if that is given.
  std::optional<EitherShape> Within(double centre_hz, const Reach& reach, const NoiseShape& start,
                                    const std::optional<Mode>& seen) const {
    const NoiseSpectrum part = spectrum_.Within(
        {centre_hz * std::exp(-reach[0] - 1e-12), centre_hz * std::exp(reach[1] + 1e-12)});
    if (part.frequency_hz.size() < 12) return std::nullopt;
    const std::optional<EitherShape> found = Either(part, [&](bool current) {
      NoiseShape shape = start;
      shape.current = current;
      // Slopes that suited a narrower band may be wild in this one.
      const double level = std::max(start.floor + (start.slopes ? start.slopes->rise : 0),
                                    part.density.minCoeff() / 10);
      shape.slopes = {centre_hz, part.Whole().high_hz, level / 2};
      shape.floor = level / 2;
      return shape;
    });
    return found && (!seen || Holds(*seen, found->fit.shape.peaks[0].mode)) ? found : std::nullopt;
  }

  /// Each side grows until the model fails, and then gives up its last step as a margin, since a
  /// misfit that is just too small to be seen can still move the values.
  std::optional<EitherShape> Widened(EitherShape best, double centre_hz, Reach reach,
                                     const Reach& most, const std::optional<Mode>& seen) const {
    Reach before = reach, margin = reach;
    Eigen::Array<bool, 2, 1> failed(false, false);
    const auto attempt = [&](const Reach& wider) {
      const auto found = Within(centre_hz, wider, best.fit.shape, seen);
      if (!found || !found->fit.Passes()) return false;
      before = (wider > reach).select(reach, before);
      reach = wider;
      best = *found;
      return true;
    };
    for (Reach wider;
         ((wider = failed.select(
               reach, (reach * (reach < 0.2).select(3, Reach(1.5, 1.5))).min(most))) > reach)
             .any();) {
      if (attempt(wider)) continue;
      const bool both = (wider > reach).all();
      if (!both || !attempt({wider[0], reach[1]})) failed[0] = failed[0] || wider[0] > reach[0];
      if (!both || !attempt({reach[0], wider[1]})) failed[1] = failed[1] || wider[1] > reach[1];
    }
    margin = failed.select(before, reach);
    if ((margin < reach).any()) attempt(margin);
    return best;
  }

  Reach WholeReach(double centre_hz) const {
    return {std::log(centre_hz / spectrum_.Whole().low_hz),
            std::log(spectrum_.Whole().high_hz / centre_hz)};
  }

  /// Peaks that lie within the least band are fitted with this one. The others limit the band.
  std::optional<EitherShape> Grown(const SpectrumPeak& peak, bool widen) const {
    const double centre_hz = peak.mode.hz;
    const Vector& hz = spectrum_.frequency_hz;
    const Index bin = NearestBin(centre_hz);
    const Reach of_bins(
        std::log(centre_hz / hz[std::max<Index>(0, bin - kLeastBinsEachSide)]),
        std::log(hz[std::min(hz.size() - 1, bin + kLeastBinsEachSide)] / centre_hz));
    Reach most = WholeReach(centre_hz), reach = of_bins.max(LeastReach(peak.mode));
    std::vector<SpectrumPeak> together = {peak};
    for (const SpectrumPeak& other : peaks_) {
      const Index side = other.mode.hz > centre_hz ? 1 : 0;
      const double apart = std::abs(std::log(other.mode.hz / centre_hz)),
                   skirt = LeastReach(other.mode) / 2;
      if (&other == &peak) continue;
      if (apart - skirt < reach[side] && together.size() < kMostTogether) {
        together.push_back(other);
        reach[side] = std::max(reach[side], apart + skirt);
      } else {
        most[side] = std::min(most[side], std::max(apart - skirt, reach[side]));
      }
    }
    reach = reach.min(most);
    const auto least = Within(centre_hz, reach, StartAt(together, false), peak.mode);
    return least && widen && least->fit.Passes()
               ? Widened(*least, centre_hz, reach, most, peak.mode)
               : least;
  }

  /// An overdamped spectrum has no peak, so its band grows from a corner.
  std::optional<EitherShape> WithoutAPeak(const NoiseFit& whole) const {
    const Mode& mode = whole.shape.peaks[0].mode;
    const Band band = spectrum_.Whole();
    const double slower = mode.hz * std::abs(mode.Poles().first),
                 faster = mode.hz * std::abs(mode.Poles().second),
                 centre_hz = band.Contains(slower) ? slower : faster;
    if (!band.Contains(centre_hz)) return std::nullopt;
    const Reach most = WholeReach(centre_hz), reach = most.min(2);
    const auto least = Within(centre_hz, reach, whole.shape, {});
    return least && least->fit.Passes() ? Widened(*least, centre_hz, reach, most, {}) : least;
  }

  /// A peak that cannot be fitted keeps the values that it was seen with, and wide sigmas.
  static ResonatorPeak Listed(const SpectrumPeak& peak, const std::optional<EitherShape>& own) {
    ResonatorPeak listed{
        WithContribution({"resonance_hz", peak.mode.hz}, source::kMisfit, peak.mode.WidthHz() / 2),
        WithContribution({"quality_factor", peak.mode.quality}, source::kMisfit,
                         peak.mode.quality / 2)};
    if (!own) return listed;
    const Optimum optimum =
        FitClosedForms({own->fit.WithAllowances(Allowances())}, own->fit.others);
    const ResonatorPeak fitted{optimum.Of("resonance_hz", 0), optimum.Of("quality_factor", 1)};
    return fitted.quality_factor.sigma < fitted.quality_factor.value ? fitted : listed;
  }

  const NoiseSpectrum& spectrum_;
  std::optional<bool> current_;
  std::vector<SpectrumPeak> peaks_;
};

}  // namespace

BandChoice ChooseBand(const NoiseSpectrum& spectrum, std::optional<bool> current, bool may_narrow,
                      bool mend) {
  return BandSearch(spectrum, current).Run(may_narrow, mend);
}

}  // namespace spu
