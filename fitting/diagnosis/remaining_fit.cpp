#include <set>
#include <utility>

#include "fitting/api/board_findings.h"
#include "fitting/api/locked_fit.h"
#include "fitting/core/goodness.h"
#include "fitting/device/gauge.h"
#include "fitting/diagnosis/working_diagnosis.h"
#include "fitting/lock/lock.h"
#include "fitting/starts/first_guess.h"
#include "fitting/starts/restarts.h"
#include "spu/base/notices.h"
#include "spu/base/text.h"
#include "spu/base/units.h"

namespace spu::diagnosis {
namespace {

/// The scale at which the middle half of all capacitors are nominal, which broken ones cannot drag.
void AnchorOnMostCapacitors(const std::vector<Condition>& conditions, const Device& nominal,
                            Device& device) {
  for (const GaugeGroup& group : GaugeGroups(device, conditions)) {
    std::vector<double> logs;
    for (const Parameter& parameter : group.parameters) {
      if (parameter.ScalePower() == 1)
        logs.push_back(std::log(parameter.Effective(device) / parameter.Effective(nominal)));
    }
    std::sort(logs.begin(), logs.end());
    const auto cut = (std::ssize(logs) - 1) / 3;
    Rescale(group, std::exp(-Eigen::Map<Vector>(&logs[cut], std::ssize(logs) - 2 * cut).mean()),
            device);
  }
}

/// Of a cell's spectra or responses, rms. Small parasitics stay below this, and no value gets near
/// a fault's limit.
constexpr double kGrossMisfit = 0.1;

bool AnyGross(const std::vector<Goodness>& goodness) {
  return std::any_of(goodness.begin(), goodness.end(), [](const Goodness& one) {
    return !one.part.starts_with("capture") && one.excess > kGrossMisfit &&
           one.p_value < policy::kFalseMisfit;
  });
}

/// The turns of a large board may each find the same.
void NoteOnce(const Fault& note, Diagnosis& result) {
  const auto same = [&](const Fault& other) {
    return other.part == note.part && other.check == note.check;
  };
  if (std::none_of(result.notes.begin(), result.notes.end(), same)) result.notes.push_back(note);
}

void NoteMisfit(const Finding& finding, Diagnosis& result) {
  NoteOnce({"unexplained", finding.part, "no fault explains that " + finding.message,
            "Look for " + finding.cause + "; spu fit tells more."},
           result);
}

void NoteMisfits(const FitResult& fit, const DeviceState& plain,
                 const std::vector<SpectralDataset>& spectra, Diagnosis& result) {
  const Judgement& judgement = fit.judgement;
  if (!AnyFails(judgement.findings)) return;
  result.explained &= !AnyGross(judgement.goodness);
  if (ColourCures(fit, plain, spectra)) {
    NoteOnce({"unexplained", "", "the noise is coloured, and the nominal device's is white",
              "Give the nominal device a noise_source."},
             result);
    return;
  }
  for (const Finding& finding : judgement.findings) {
    if (finding.kind == finding::kMisfit) NoteMisfit(finding, result);
  }
}

/// With `sets_scale`, the fit moves to the scale at which most capacitors are nominal.
BoardJob JobOf(const WorkingDiagnosis& work, bool sets_scale) {
  const auto impose = [&work, sets_scale](const std::vector<Condition>& conditions, Device& device,
                                          std::string&) {
    if (sets_scale) AnchorOnMostCapacitors(conditions, work.nominal, device);
    return ProblemOptions{.threads = work.threads};
  };
  return {
      .impose = impose, .coils_apart = false, .excluded = work.excluded, .threads = work.threads};
}

/// Throws NoLock.
Device FitRestToResponses(WorkingDiagnosis& work, bool exact) {
  BoardJob job = JobOf(work, true);
  job.coils_apart = exact;
  // Of the stages before, only what they found broken is kept.
  Device rough = work.nominal;
  rough.unusable = work.state.device.unusable;
  for (int i = 0; i < rough.CouplerCount(); ++i)
    rough.couplers[i].switch_state = work.state.device.couplers[i].switch_state;
  rough = GuessForLock(rough, UsableDatasets(work, true), work.threads);
  Device fitted = FitLocked(*work.lockable, rough, work.nominal, job).device;
  FitRecord& record = fitted.fit.value();
  Diagnosis& result = work.result;
  result.locked = true;
  result.explained = !AnyGross(record.goodness);
  for (const Finding& finding : record.findings) {
    if (finding.kind == finding::kLock || finding.kind == finding::kFlaw)
      result.bench.push_back(finding);
    if (finding.kind == finding::kCloseLags)
      result.notes.push_back(
          {finding.kind, finding.part, finding.message, "Give the cells' registers other seeds."});
    if (finding.kind != finding::kMisfit && finding.kind != finding::kSilent) continue;
    NoteMisfit(finding, result);
    if (finding.size.value_or(1) > kGrossMisfit) result.explained = false;
  }
  return fitted;
}

constexpr size_t kCouplersInTurn = 256;

/// A fit's memory grows as the square of its values, so a large board is fitted in turns. Each has
/// the captures that close no coupler, and those that close the next few hundred.
std::vector<std::vector<int>> TurnsOfCaptures(const WorkingDiagnosis& work) {
  std::vector<std::vector<int>> turns(1);
  std::vector<int> uncoupled;
  std::set<int> closed;
  for (int place = 0; place < std::ssize(work.captures); ++place) {
    std::set<int> own;
    for (int i = 0; i < work.nominal.CouplerCount(); ++i) {
      if (work.captures[place].setting.Polarity(work.nominal.couplers[i]) != 0) own.insert(i);
    }
    if (closed.size() >= kCouplersInTurn &&
        !std::includes(closed.begin(), closed.end(), own.begin(), own.end())) {
      turns.emplace_back();
      closed.clear();
    }
    (own.empty() ? uncoupled : turns.back()).push_back(place);
    closed.merge(own);
  }
  for (std::vector<int>& turn : turns) {
    turn.insert(turn.end(), uncoupled.begin(), uncoupled.end());
    std::sort(turn.begin(), turn.end());
  }
  return turns;
}

/// Moves the working model to the fit of one turn's datasets, and returns its record. The first
/// turn sets the scale, and finds whether the channels' gains differ.
FitRecord FitTurn(WorkingDiagnosis& work, const std::vector<SpectralDataset>& datasets,
                  bool first) {
  // With a thousand values in a turn, so much log likelihood is a tenth of a sigma for each.
  constexpr double kCloseEnoughForMany = 5, kCloseEnoughForFew = 0.01;
  const double close_enough =
      work.nominal.couplers.size() > kCouplersInTurn ? kCloseEnoughForMany : 0;
  const DeviceState rough = FitWithRestarts(work.state, datasets, work.threads, close_enough);
  BoardJob job = JobOf(work, first);
  job.close_enough = std::max(close_enough, kCloseEnoughForFew);
  FixedDatasets spectra(DatasetsIn(datasets));
  const auto fit_from = [&](const DeviceState& start) {
    return FitFromRough(spectra, ConditionsOf(datasets), start, work.nominal,
                        {.has_probes = first, .gains_only = true}, job);
  };
  FittedBoard fitted = fit_from(rough);
  // A wrong gain has bent the capacitors from which the scale was taken.
  if (fitted.result.shown.contains("gain"))
    fitted = fit_from(DeviceState::Raised(fitted.result.Solution()));
  work.state = DeviceState::Raised(fitted.result.Solution());
  NoteMisfits(fitted.result, rough, datasets, work.result);
  FitRecord& record = fitted.device.fit.value();
  record.findings.clear();
  return record;
}

/// A later turn's estimates replace those of the same names. The correlations between turns are not
/// known.
void Merge(const FitRecord& later, FitRecord& record) {
  for (const auto list : {&FitRecord::parameters, &FitRecord::derived}) {
    std::set<std::string> names;
    for (const Estimate& estimate : later.*list) names.insert(estimate.name);
    std::erase_if(record.*list, [&](const Estimate& one) { return names.contains(one.name); });
    (record.*list).insert((record.*list).end(), (later.*list).begin(), (later.*list).end());
  }
  record.correlation = Correlations();
}

Device FitRestToSpectra(WorkingDiagnosis& work) {
  const DeviceState before = work.state;
  const std::vector<std::vector<int>> turns = TurnsOfCaptures(work);
  std::optional<FitRecord> record;
  for (size_t turn = 0; turn < turns.size(); ++turn) {
    const std::vector<SpectralDataset> datasets = UsableDatasets(work, false, turns[turn]);
    if (datasets.empty()) continue;
    if (record) {
      Merge(FitTurn(work, datasets, false), *record);
    } else {
      record = FitTurn(work, datasets, true);
    }
    ReportProgress("diagnosing",
                   0.4 + 0.55 * static_cast<double>(turn + 1) / static_cast<double>(turns.size()));
  }
  Device fitted = std::exchange(work.state, before).device;
  fitted.fit = record.value_or(FitRecord());
  return fitted;
}

void NoteLines(WorkingDiagnosis& work) {
  std::vector<std::string> tones;
  tones.reserve(work.listed.size());
  for (const SpectralLine& line : work.listed) tones.push_back(FormatSi(line.frequency_hz, "Hz"));
  if (tones.empty()) return;
  work.result.bench.push_back(
      {finding::kFlaw, "spur",
       fmt::format(fmt::runtime(tones.size() == 1 ? "a tone at {} was left out"
                                                  : "tones at {} were left out"),
                   Listed(tones))});
}

}  // namespace

Device FitTheRest(WorkingDiagnosis& work, bool exact) {
  std::optional<Device> fitted;
  try {
    if (work.lockable != nullptr && !UsableDatasets(work, false, TurnsOfCaptures(work)[0]).empty())
      fitted = FitRestToResponses(work, exact);
  } catch (const NoLock& reason) {
    work.result.bench.push_back({finding::kNoLock, "", NoLockRemark(reason)});
  }
  if (!fitted) {
    fitted = FitRestToSpectra(work);
    NoteLines(work);
  }
  // A misfit is in the notes, so whatever is given this device need not warn of one.
  fitted->fit.value().acceptable = true;
  return *fitted;
}

}  // namespace spu::diagnosis
