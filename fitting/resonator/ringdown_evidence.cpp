#include <memory>

#include "fitting/data/traces/free_decay.h"
#include "fitting/resonator/decay_columns.h"
#include "fitting/resonator/evidence.h"
#include "fitting/resonator/modal_search.h"
#include "spu/base/pi.h"

namespace spu {
namespace {

/// A mode that does not measurably fade within the record is hum or another tone.
bool IsTone(const ResonatorPeak& peak, const FreeDecay& decay) {
  const double seconds = static_cast<double>(decay.count) / decay.sample_rate_hz;
  return !IsClear(peak) && peak.resonance_hz.value * seconds > 0.5 &&
         kPi * peak.resonance_hz.value * seconds < peak.quality_factor.value;
}

/// Each mode's rms over the stretch; 0 for a tone.
std::vector<double> Strengths(const ModalFit& fit, const ModalData& data, const FreeDecay& decay) {
  std::vector<double> strengths(fit.shape.modes.size());
  for (size_t m = 0; m < strengths.size(); ++m) {
    if (!IsTone(fit.Peak(m), decay)) strengths[m] = fit.PartOf(data, m).norm();
  }
  return strengths;
}

/// A quick first test, by one mode alone: it holds much of the signal, or stands far above the
/// rest.
bool MayBeADecay(const std::shared_ptr<const ModalData>& data) {
  constexpr double kOfTheRest = 0.6, kLeastSigmas = 3, kSigmasOfStep = 6;
  const ModalFit fit = FitOneMode(data);
  if (fit.shape.modes.empty()) return false;
  const Vector signal = fit.PartOf(*data, 0);
  // A slow mode follows any drift for a while, so it must do better than one that rings.
  if (fit.shape.modes[0].quality < 1)
    return (signal.maxCoeff() - signal.minCoeff()) * std::sqrt(signal.size()) >
           kSigmasOfStep * fit.residuals.norm();
  return signal.norm() > kOfTheRest * fit.residuals.norm() ||
         signal.cwiseAbs().maxCoeff() * std::sqrt(signal.size()) >
             kLeastSigmas * fit.residuals.norm();
}

/// Noise that drives a sharp resonator also swells and fades. But it is explained as well without
/// a mode, as correlated noise, and a mode leaves much of it.
bool IsClearlyADecay(const ModalFit& fit, double score_without, const Vector& signal) {
  constexpr double kLeastGain = 15, kLeastSigmas = 5;
  const double rms = std::sqrt(fit.residuals.squaredNorm() / static_cast<double>(signal.size()));
  return fit.score < score_without - kLeastGain &&
         signal.cwiseAbs().maxCoeff() > kLeastSigmas * rms;
}

/// The modes that some data show, and how they were found.
struct Searched {
  Searched(std::shared_ptr<const ModalData> of, const FreeDecay& decay)
      : data(std::move(of)),
        fit(SearchModes(data, &score_without)),
        strengths(Strengths(fit, *data, decay)) {}

  bool IsDecay() const {
    Vector signal = Vector::Zero(data->values.size());
    for (size_t m = 0; m < strengths.size(); ++m) {
      if (strengths[m] > 0) signal += fit.PartOf(*data, m);
    }
    return IsClearlyADecay(fit, score_without, signal);
  }

  std::shared_ptr<const ModalData> data;
  double score_without = 0;
  ModalFit fit;
  std::vector<double> strengths;
};

void SkipDisturbedStart(FreeDecay& decay, Searched& found) {
  for (int round = 0; round < 2 && decay.SkipDisturbedStart(found.fit.residuals); ++round)
    found = Searched(std::make_shared<const DecayColumns>(decay), decay);
}

/// Settles the fit. The evidence gets no trace.
ResonatorEvidence EvidenceOf(Searched& found, const FreeDecay& decay) {
  ResonatorEvidence evidence{
      .doubt = "a signal that does not fade within the record, or only noise",
      .seen = {0, decay.sample_rate_hz / 2}};
  ResonatorFit& result = evidence.fit;
  result.response = "ringdown";
  result.findings.push_back(decay.Described());
  ModalFit& fit = found.fit;
  const TraceLayout& layout = found.data->layout;
  if (!found.strengths.empty()) {
    const size_t main = MainMode(fit, found.strengths);
    fit = Settled(found.data, std::move(fit), main);
    evidence.likelihood = fit.likelihood;
    evidence.optimum = fit.optimum;
  }
  Vector signal = Vector::Zero(layout.Rows());
  for (size_t m = 0; m < fit.shape.modes.size(); ++m) {
    const ResonatorPeak peak = fit.Peak(m);
    const Vector part = fit.PartOf(*found.data, m);
    if (IsClear(peak)) result.peaks.push_back(peak);
    if (!IsTone(peak, decay)) {
      signal += part;
      continue;
    }
    const double hz = peak.resonance_hz.value;
    result.lines.push_back(
        {hz, "", part.norm() / std::sqrt(layout.points * layout.Parts()), {hz, hz}});
  }
  const TraceMisfit misfit(layout, fit.residuals, signal, fit.noise);
  if (!signal.isZero(0))
    AddMisfit(misfit, "a loss that depends on the amplitude, or clipping", result);
  return evidence;
}

/// A ring-down that lasts for many samples is fitted in two parts. Its first samples show which
/// modes there are, and fix the brief ones. The others are fitted to their envelopes.
class LongDecay {
 public:
  explicit LongDecay(const FreeDecay& decay)
      : whole_(decay),
        head_(Head(decay)),
        block_(std::min(kLongestBlock, decay.count / kBlocks)),
        first_(std::make_shared<const DecayColumns>(head_), head_) {
    SkipDisturbedStart(head_, first_);
    whole_.count -= head_.first - whole_.first;
    whole_.first = head_.first;
  }

  static bool Suits(const FreeDecay& decay) { return decay.count > kLongerThanHead * kHeadSamples; }

  /// Nothing unless a mode that lasts leads the record, as an envelope shows no other.
  std::optional<ResonatorEvidence> Examine(bool stated) const {
    const ModalFit& early = first_.fit;
    const DecayColumns samples(whole_);
    Vector others = Vector::Zero(whole_.count);
    std::vector<double> carriers;
    std::vector<ResonatorPeak> brief;
    double strongest_other = 0;
    for (size_t m = 0; m < early.shape.modes.size(); ++m) {
      const Mode& mode = early.shape.modes[m];
      const double cycles = mode.hz / whole_.sample_rate_hz, each = static_cast<double>(block_);
      const bool lasts = mode.quality / (kPi * cycles) > kBlocksOfLasting * each;
      if (lasts && cycles * each > kLeastCyclesInBlock) {
        const auto near = [&](double carrier) {
          return std::abs(carrier - cycles) * each < kSameCarrier;
        };
        if (std::ranges::none_of(carriers, near)) carriers.push_back(cycles);
        continue;
      }
      strongest_other = std::max(strongest_other, first_.strengths[m]);
      // What is slow is known too roughly to be taken off, and goes with each block's mean.
      if (!lasts) others += early.PartOf(samples, m);
      if (IsClear(early.Peak(m))) brief.push_back(early.Peak(m));
    }
    if (carriers.empty()) return std::nullopt;
    Searched found(std::make_shared<const EnvelopeColumns>(samples.values - others,
                                                           whole_.sample_rate_hz, block_, carriers),
                   whole_);
    // One point of an envelope stands for half a block of samples.
    if (found.strengths.empty() ||
        std::ranges::max(found.strengths) * std::sqrt(static_cast<double>(block_) / 2) <=
            strongest_other ||
        (!stated && !found.IsDecay()))
      return std::nullopt;
    ResonatorEvidence evidence = EvidenceOf(found, whole_);
    evidence.fit.peaks.insert(evidence.fit.peaks.end(), brief.begin(), brief.end());
    for (size_t m = 0; m < found.fit.shape.modes.size(); ++m)
      others += found.fit.PartOf(samples, m);
    others.array() += (samples.values - others).mean();
    const double rms = (samples.values - others).norm() / std::sqrt(others.size());
    evidence.fit.traces.push_back(whole_.Shown(0, others, Vector::Constant(others.size(), rms)));
    return evidence;
  }

 private:
  static constexpr Index kHeadSamples = 1 << 14, kLongerThanHead = 4, kBlocks = 1024,
                         kLongestBlock = 1024;
  /// A mode lasts if it takes so many blocks to fall to 1/e. Its carrier needs the second number of
  /// cycles in a block, and serves the modes that differ from it by less than the third.
  static constexpr double kBlocksOfLasting = 4, kLeastCyclesInBlock = 1, kSameCarrier = 0.25;

  static FreeDecay Head(FreeDecay decay) {
    decay.count = kHeadSamples;
    decay.record.conservativeResize(decay.first + decay.count, Eigen::NoChange);
    return decay;
  }

  FreeDecay whole_, head_;
  Index block_;
  Searched first_;
};

}  // namespace

std::optional<ResonatorEvidence> ExamineRingdown(FreeDecay decay, bool stated) {
  if (LongDecay::Suits(decay)) {
    if (auto evidence = LongDecay(decay).Examine(stated)) return evidence;
  }
  const auto data = std::make_shared<const DecayColumns>(decay);
  if (!stated && !MayBeADecay(data)) return std::nullopt;
  Searched found(data, decay);
  if (!stated && !found.IsDecay()) return std::nullopt;
  SkipDisturbedStart(decay, found);
  ResonatorEvidence evidence = EvidenceOf(found, decay);
  evidence.fit.traces.push_back(decay.Shown(0, found.fit.model, found.fit.noise.Sigmas(0)));
  return evidence;
}

}  // namespace spu
