#include "fitting/board/estimates.h"
#include "fitting/board/first_guess.h"
#include "fitting/board/missing_parts.h"
#include "fitting/diagnosis/working_diagnosis.h"
#include "fitting/likelihood/goodness.h"

namespace spu::diagnosis {
namespace {

/// The scale at which the middle half of all capacitors are nominal, which broken ones cannot drag.
void AnchorOnMostCapacitors(const std::vector<View>& views, const Device& nominal, Device& device) {
  for (const GaugeGroup& group : GaugeGroups(device, views)) {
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

void NoteMisfits(JointProblem& problem, const Judgement& judgement, Diagnosis& result) {
  // Of a cell's spectra, rms. Small parasitics stay below this, and no value gets near a fault's
  // limit.
  constexpr double kGrossMisfit = 0.1;
  if (!AnyFails(judgement.findings)) return;
  result.explained =
      std::none_of(judgement.goodness.begin(), judgement.goodness.end(), [](const Goodness& one) {
        return !one.part.starts_with("capture") && one.excess > kGrossMisfit &&
               one.p_value < kFalseAlarm;
      });
  if (ColourCures(problem)) {
    result.notes.push_back({"unexplained", "",
                            "the noise is coloured, and the nominal device's is white",
                            "Give the nominal device a noise_source."});
    return;
  }
  for (const Finding& finding : judgement.findings) {
    if (finding.kind != finding::kMisfit) continue;
    result.notes.push_back({"unexplained", finding.part,
                            "no fault explains that " + finding.message,
                            "Look for " + finding.cause + "; spu fit tells more."});
  }
}

}  // namespace

Device FitTheRest(WorkingDiagnosis& work) {
  const std::vector<View> views = UsableViews(work, false);
  FitRecord record;
  Device fitted = work.state.device;
  if (!views.empty()) {
    JointProblem plain(FitWithRestarts(work.state, views, work.threads), views,
                       {.threads = work.threads});
    auto with_gains = ScoreTest(plain, nullptr).empty() ? nullptr : WithFreeGains(plain);
    // Gains that mend only a part of a misfit are not its cause.
    if (with_gains && CostBeyondChance(*with_gains) > 0.2 * CostBeyondChance(plain) &&
        AnyFails(Judge(*with_gains, ModelsOf(*with_gains)).findings))
      with_gains.reset();
    DeviceState state = (with_gains ? *with_gains : plain).State();
    AnchorOnMostCapacitors(views, work.nominal, state.device);
    JointProblem problem(state, views, (with_gains ? *with_gains : plain).Options());
    const Judgement judgement = Judge(problem, ModelsOf(problem));
    ReportEstimates(problem, work.nominal, judgement.widening, record);
    fitted = state.device;
    NoteMisfits(problem, judgement, work.result);
  }
  // A misfit is in the notes, so whatever is given this device need not warn of one.
  record.acceptable = true;
  fitted.fit = record;
  return fitted;
}

}  // namespace spu::diagnosis
