#include <iterator>
#include "fitting/diagnosis/bias_faults.h"
#include "fitting/diagnosis/circuit_suspects.h"
#include "fitting/diagnosis/circuit_verdicts.h"
#include "fitting/diagnosis/distorted.h"
#include "fitting/lock/drives.h"
#include "fitting/lock/gate_check.h"
#include "spu/base/indices.h"
#include "spu/base/notices.h"
#include "spu/base/random.h"
#include "spu/base/units.h"
#include "spu/circuit/model.h"
#include "spu/readout/large_signals.h"
#include "spu/signal/moments.h"
#include "spu/signal/streams.h"

namespace spu {
namespace diagnosis {
namespace {

using Measure = CircuitEvidence::Measure;

constexpr size_t kMostSuspects = 4;
/// With more misfit than this rms share left, the faults are only suspects. Less gets a note.
constexpr double kUnexplainedShare = 0.08, kNotedShare = 0.015;
/// Several free parts can mimic much, so they must leave less.
constexpr double kUnexplainedBySeveral = 0.025;
/// A fault must take away this many times the misfit that it leaves. While other faults may still
/// be found, a share of it is enough.
constexpr double kOverMisfit = 2, kOverMisfitSoFar = 0.15;

/// A channel that stays within one code has no spectrum, though its silence is evidence. It gets
/// noise of its own, which the fit takes as that channel's floor.
void DitherSilentChannels(Capture& capture, uint64_t number) {
  // Of a channel that has no step to go by, over the loudest channel.
  constexpr double kFaint = 1e-4, kFaintestVolts = 1e-12;
  const std::vector<ChannelMoments> moments = MeasureMoments(capture.stream, capture.samples);
  const double loudest =
      std::sqrt(std::ranges::max(moments, {}, &ChannelMoments::variance).variance);
  Vector sizes = Vector::Zero(std::ssize(moments));
  for (Index i = 0; i < sizes.size(); ++i) {
    const ChannelMoments& own = moments[i];
    if (own.lowest == own.highest) {
      sizes[i] = kFaint * loudest + kFaintestVolts;
    } else if (own.variance < own.step * own.step / 3) {
      sizes[i] = own.step;
    }
  }
  if (sizes.isZero(0)) return;
  capture.stream = [stream = capture.stream, sizes, number](const SampleSink& sink) {
    Random random({0, Purpose::kReadout, number});
    stream([&](const SampleBlock& block) {
      Matrix volts = VoltColumns(block);
      for (Index i = 0; i < volts.size(); ++i)
        volts(i) += sizes[i % sizes.size()] * random.Normal();
      StreamOf(std::move(volts))(sink);
    });
  };
}

class CircuitInquiry {
 public:
  explicit CircuitInquiry(CircuitEvidence& evidence) : evidence_(evidence) {
    constexpr int kCoarseSteps = 15;
    SetBest(
        evidence.Focus(evidence.Refined({{}, evidence.Nominal()}, Measure::kCoarse, kCoarseSteps)));
    misfit = evidence.MisfitOf(best, *problem);
    while (verdicts.size() < kMostSuspects && Wanting()) {
      ReportProgress("diagnosing", 1 - 0.8 / static_cast<double>(1 + verdicts.size()));
      if (!Extend(best, kOverMisfitSoFar)) break;
    }
    // Each was weighed while the later ones were missing, so it is weighed again beside them.
    const double over_misfit = Explained() ? kOverMisfit : kOverMisfitSoFar;
    if (verdicts.size() == 1 && Convincing(verdicts[0].log_ratio, over_misfit)) return;
    verdicts.clear();
    for (const Suspect& suspect : std::vector(best.suspects)) {
      const Explanation others = evidence.Focus(Without(evidence, best, suspect));
      Extend(others, over_misfit);
    }
  }

  bool Explained() const {
    return misfit.in_power < (best.suspects.size() > 1 ? kUnexplainedBySeveral : kUnexplainedShare);
  }

  Explanation best;
  /// That of the best, which keeps its derivatives for all who need them.
  std::unique_ptr<DeviceProblem> problem;
  Misfit misfit;
  std::vector<Verdict> verdicts;

 private:
  void SetBest(Explanation explanation) {
    best = std::move(explanation);
    problem = evidence_.ProblemOf(best, Measure::kLikelihood);
  }

  /// Whether a further suspect could explain anything.
  bool Wanting() const {
    constexpr double kPromising = 0.7 * kSureLogRatio;
    if (!std::isfinite(best.cost) || misfit.cost > kPromising) return true;
    const auto releases = ReleasesOf(*problem, evidence_.Request(), best.suspects);
    return !releases.empty() && releases[0].gain > kPromising;
  }

  bool Convincing(double log_ratio, double over_misfit) const {
    return log_ratio > kSureLogRatio + over_misfit * misfit.cost;
  }

  /// Makes `base` the best, or if one more suspect is convincing, the base with that one.
  bool Extend(Explanation base, double over_misfit) {
    std::vector<Explanation> rivals = WithOneMore(evidence_, base);
    if (!rivals.empty())
      misfit = evidence_.MisfitOf(rivals[0], *evidence_.ProblemOf(rivals[0], Measure::kLikelihood));
    if (rivals.empty() || !Convincing(base.cost - rivals[0].cost, over_misfit)) {
      SetBest(evidence_.Focus(base));
      misfit = evidence_.MisfitOf(best, *problem);
      return false;
    }
    const double deepest = rivals[0].cost;
    std::erase_if(rivals, [&](const Explanation& one) {
      return one.cost > deepest + kDistinctLogRatio + misfit.cost / 2;
    });
    // A suspect's value is one more unknown, which Akaike's criterion charges for. A control or a
    // contact has none.
    std::ranges::stable_sort(rivals, {}, [](const Explanation& one) {
      return one.cost + (one.suspects.back().IsValue() ? 1 : 0);
    });
    // A part that is only out of tolerance is far more common than a broken one.
    std::ranges::stable_partition(
        rivals, [&](const Explanation& one) { return !IsBroken(evidence_, one); });
    SetBest(rivals[0]);
    verdicts.push_back({rivals, base.cost - best.cost});
    return true;
  }

  CircuitEvidence& evidence_;
};

/// Whether values that are not suspects had to move as far as a fault would.
bool StrainsTolerances(const CircuitEvidence& evidence, Explanation explanation) {
  const std::vector<Suspect> suspects = explanation.suspects;
  return std::ranges::any_of(evidence.Request().tolerances, [&](const auto& entry) {
    explanation.suspects = {{entry.first}};
    return PositionOf(suspects, explanation.suspects[0]) < 0 && IsBroken(evidence, explanation);
  });
}

Fault MisfitNote(const Misfit& misfit) {
  Fault note{"unexplained", "",
             fmt::format("the data are still {} rms off the model", FormatPercent(misfit.share)),
             "Look for a part or a filter that the netlist lacks, and at the sources' spectra."};
  if (misfit.findings.empty()) return note;
  note.part = misfit.findings[0].part;
  note.evidence += ", and " + misfit.findings[0].message;
  return note;
}

/// `sound` is the nominal circuit with nothing marked as broken.
Diagnosis Conclusion(CircuitEvidence& evidence, const std::vector<Run>& runs, const Device& sound,
                     const Device& nominal) {
  const CircuitInquiry inquiry(evidence);

  Diagnosis result{.marked = sound, .bench = evidence.Remarks()};
  result.explained = inquiry.Explained() && std::isfinite(inquiry.best.cost) &&
                     !StrainsTolerances(evidence, inquiry.best);
  for (const Verdict& verdict : inquiry.verdicts) {
    (IsBroken(evidence, verdict.rivals[0]) ? result.faults : result.notes)
        .push_back(FaultOf(evidence, verdict, result.marked));
  }
  std::vector<Setting> driven;
  for (const Run& run : runs)
    std::ranges::copy(run.AsPlan().Settings(), std::back_inserter(driven));
  const std::optional<Finding> large = UnlessFails([&] {
                                         return FindLargeSignal(inquiry.best.state.device, driven);
                                       }).value_or(std::nullopt);
  result.explained &= !large;
  if (large) {
    result.bench.push_back(*large);
    result.faults.clear();
  }
  if (!result.explained) {
    result.notes = {MisfitNote(inquiry.misfit)};
    if (large) result.notes.clear();
    result.marked = nominal;
    for (Fault& fault : result.faults) fault.confidence = 0;
  } else {
    Device fitted = inquiry.best.state.device;
    fitted.unusable = result.marked.unusable;
    for (const Run& run : runs) {
      for (const StuckBias& bias : FindStuckBiases(run, fitted))
        result.faults.push_back(
            FaultOfControl(bias.control, bias.value, bias.log_ratio, result.marked));
    }
    NoteTheRest(evidence, inquiry.best, *inquiry.problem, result);
    if (inquiry.misfit.share > kNotedShare) result.notes.push_back(MisfitNote(inquiry.misfit));
    if (!result.faults.empty()) result.marked.fit.reset();
  }
  return result;
}

}  // namespace
}  // namespace diagnosis

Diagnosis DiagnoseCircuit(const std::vector<Run>& runs,
                          const std::vector<Measurement>& measurements, const Device& nominal,
                          const DiagnoseOptions& options) {
  using namespace diagnosis;
  const FitOptions fit{.excluded = options.excluded,
                       .threads = options.threads,
                       .band = options.band,
                       .filtered = options.filtered};
  // Every probe and every control is tested anew.
  Device sound = nominal;
  sound.unusable.clear();
  const std::vector<Run> ungated = WithoutGateCaptures(runs, nominal);
  CircuitRecordings recordings(ungated, measurements, sound, fit);
  for (CircuitControl& control : sound.TheCircuit().controls) control.Mend();
  ReportProgress("diagnosing", 0);
  uint64_t number = 0;
  for (NoiseRecord& record : recordings.records) {
    for (size_t i = 0; record.run && i < record.run->captures.size(); ++i)
      DitherSilentChannels(record.run->captures[i], number++);
  }
  // Responses are far quicker to fit than spectra, but those lead to a fault from further away.
  std::optional<Diagnosis> result;
  const auto lockable = [&](const NoiseRecord& one) {
    return one.run && !one.band &&
           one.run->sample_rate_hz == recordings.records[0].run->sample_rate_hz;
  };
  if (options.lock && !options.band && !options.filtered && WhyNoLock(sound).empty() &&
      !recordings.records.empty() && std::ranges::all_of(recordings.records, lockable)) {
    std::vector<Run> all;
    for (const NoiseRecord& record : recordings.records) all.push_back(record.run.value());
    result = UnlessFails([&] {
      const Run run = Joined(all);
      CircuitEvidence responses(recordings, sound, fit, &run);
      return Conclusion(responses, ungated, sound, nominal);
    });
  }
  if (result && result->explained) {
    result->locked = true;
  } else {
    CircuitEvidence spectra(recordings, sound, fit, nullptr);
    result = Conclusion(spectra, ungated, sound, nominal);
  }
  diagnosis::NoteDistortion(NonlinearityOf(ungated, measurements, sound), nominal, *result);
  ReportProgress("diagnosing", 1);
  return std::move(*result);
}

}  // namespace spu
