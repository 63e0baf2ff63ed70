#include "fitting/diagnosis.h"

#include "fitting/case_file.h"
#include "fitting/compare.h"
#include "fitting/estimates.h"
#include "fitting/first_guess.h"
#include "fitting/fit_request.h"
#include "fitting/goodness.h"
#include "fitting/omissions.h"
#include "fitting/rounding.h"
#include "spu/base/error.h"
#include "spu/base/graph.h"
#include "spu/base/limits.h"
#include "spu/base/notices.h"
#include "spu/base/parallel.h"
#include "spu/base/units.h"

namespace spu {
namespace diagnosis {

void CaseFile::Report(Fault fault) { result.faults.push_back(std::move(fault)); }

void CaseFile::Skip(const std::string& part, const std::string& reason) {
  const auto same = [&](const Untested& one) { return one.part == part; };
  if (std::none_of(result.untested.begin(), result.untested.end(), same))
    result.untested.push_back({part, reason});
}

View CaseFile::ViewOf(const CaptureSpectra& capture, const std::vector<int>& cells) const {
  return MakeView(capture, cells, excluded);
}

View CaseFile::GroupView(const CaptureSpectra& capture, int cell) const {
  for (const std::vector<int>& cells : CoupledGroups(state.device, capture.setting)) {
    if (PositionOf(cells, cell) >= 0) return ViewOf(capture, cells);
  }
  Fail("cell {} is in no group", cell);
}

bool Isolated(const Setting& setting, int cell) {
  const std::vector<int>& row = setting.configuration[cell];
  return std::count(row.begin(), row.end(), 0) - (row[cell] == 0 ? 1 : 0) ==
         setting.CellCount() - 1;
}

double ConfidenceOfLead(double lead) { return std::min(0.999, 1 / (1 + std::exp(-lead / 4))); }

double ConfidenceOfSigmas(double sigmas) {
  return std::min(0.999, 0.5 * std::erfc(-sigmas / std::sqrt(2.0)));
}

}  // namespace diagnosis

namespace {

using diagnosis::CaseFile;
using diagnosis::Isolated;

/// The views that the working model can explain. With `alone`, only those in which no coupler was
/// asked to close.
std::vector<View> UsableViews(const CaseFile& file, bool alone) {
  const Device& device = file.state.device;
  std::vector<View> views;
  for (const CaptureSpectra& capture : file.captures) {
    for (const std::vector<int>& cells : CoupledGroups(device, capture.setting)) {
      const auto coupled = [&](int cell) { return !Isolated(capture.setting, cell); };
      if ((alone && std::any_of(cells.begin(), cells.end(), coupled)) ||
          std::ssize(cells) > limits::kFitGroupCells ||
          !GroupIsUsable(device, capture.setting, cells))
        continue;
      View view = file.ViewOf(capture, cells);
      const bool audible = std::all_of(cells.begin(), cells.end(), [&](int cell) {
        return capture.moments[cell].variance >
               std::pow(kFaintestCodes * capture.moments[cell].step, 2);
      });
      if (!view.Driven() || !audible) continue;
      view = DiscountedForRounding(std::move(view), capture);
      // Cells that follow one stream of chips are rounded alike. A higher floor, which the fit
      // takes up, hides that.
      for (Index i = 0; !capture.lumped_rounding.empty() && i < view.Size(); ++i)
        view.measured.row(view.Row(i)).array() += file.nominal.ReadoutFloor(cells[i]) * 8;
      views.push_back(std::move(view));
    }
  }
  return views;
}

/// The scale at which the middle half of all capacitors are nominal, which broken ones cannot drag.
void AnchorOnMostCapacitors(const std::vector<View>& views, const Device& nominal, Device& device) {
  for (const TiedGroup& group : TiedGroups(device, views)) {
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
  // Of a cell's spectra, rms. Parasitics stay below this, and no value gets near a fault's limit.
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
    if (finding.kind != "misfit") continue;
    result.notes.push_back({"unexplained", finding.part,
                            "no fault explains that " + finding.message,
                            "Look for " + finding.cause + "; spu fit tells more."});
  }
}

/// Fits what is left, and notes whatever that still does not explain.
Device FitTheRest(CaseFile& file) {
  const std::vector<View> views = UsableViews(file, false);
  FitRecord record;
  Device fitted = file.state.device;
  if (!views.empty()) {
    JointProblem plain(FitWithRestarts(file.state, views, file.threads), views,
                       {.threads = file.threads});
    auto with_gains = MostWanted(plain, nullptr).empty() ? nullptr : WithFreeGains(plain);
    // Gains that mend only a part of a misfit are not its cause.
    if (with_gains && CostBeyondChance(*with_gains) > 0.2 * CostBeyondChance(plain) &&
        AnyFails(Judge(*with_gains, ModelsOf(*with_gains)).findings))
      with_gains.reset();
    BoardState state = (with_gains ? *with_gains : plain).State();
    AnchorOnMostCapacitors(views, file.nominal, state.device);
    JointProblem problem(state, views, (with_gains ? *with_gains : plain).Options());
    const Judgement judgement = Judge(problem, ModelsOf(problem));
    ReportEstimates(problem, file.nominal, judgement.widening, record);
    fitted = state.device;
    NoteMisfits(problem, judgement, file.result);
  }
  fitted.fit = record;
  return fitted;
}

void NoteChanges(const Device& earlier, const Device& fitted, Diagnosis& result) {
  for (const Change& change : Compare(earlier, fitted).changes) {
    const std::string part = change.name.substr(0, change.name.find('.'));
    if (!change.moved || PositionOf(result.marked.unusable, part) >= 0) continue;
    result.notes.push_back(
        {"changed", part,
         fmt::format("{} has moved by {} ± {} since the earlier fit, from {}", change.name,
                     FormatPercent(change.Fraction()), FormatPercent(change.sigma),
                     FormatSi(change.first, UnitOf(change.name))),
         "Look for rework, ageing or a change of temperature.", 0.999});
  }
}

Device Marked(Device nominal, const CaseFile& file) {
  const auto mark = [&](const std::string& part) {
    if (PositionOf(nominal.unusable, part) < 0) nominal.unusable.push_back(part);
  };
  for (const Fault& fault : file.result.faults) mark(fault.part);
  for (int i = 0; i < nominal.CouplerCount(); ++i)
    nominal.couplers[i].switch_state = file.state.device.couplers[i].switch_state;
  // A cell that is stuck to a broken one cannot be modelled without it.
  for (const std::vector<int>& cells : CoupledGroups(nominal, Setting::Uncoupled(nominal, 0))) {
    if (std::all_of(cells.begin(), cells.end(), [&](int cell) { return nominal.Usable(cell); }))
      continue;
    for (const int cell : cells) mark(CellName(cell));
  }
  return nominal;
}

}  // namespace

Diagnosis Diagnose(const Run& run, const Device& nominal, const DiagnoseOptions& options) {
  options.tolerances.Validate();
  CaseFile file{StartingDevice(run, nominal),
                std::vector<CaptureSpectra>(run.captures.size()),
                {},
                std::vector<bool>(nominal.cells.size()),
                {},
                options.threads,
                options.excluded};
  // Users' models are judged as the parts that they stand for, and every part is tested anew.
  file.nominal.models.clear();
  file.nominal.unusable.clear();
  for (Coupler& coupler : file.nominal.couplers) coupler.switch_state = Coupler::Switch::kSound;
  file.state = BoardState::Of(file.nominal);
  ReportProgress("diagnosing", 0);
  ParallelFor(std::ssize(file.captures), options.threads, [&](int64_t i) {
    file.captures[i] = MeasureCapture(run, static_cast<int>(i), file.nominal);
  });
  std::erase_if(file.captures,
                [](const CaptureSpectra& capture) { return capture.spectra.averages == 0; });
  if (file.captures.empty())
    Refuse("no capture of the run has the 128 samples that a spectrum needs");

  for (const CaptureSpectra& capture : file.captures) {
    if (file.ViewOf(capture, {0}).bins.size() < 4)
      Refuse("the excluded bands leave fewer than 4 frequencies of capture {}", capture.index);
  }

  const std::vector<int> silent = diagnosis::FindSilentCells(file);
  file.state = FirstGuess(file.state, UsableViews(file, true), options.threads);
  ReportProgress("diagnosing", 0.3);
  // Noise that a stuck coupler brings to a neighbour must not be credited to a silent cell.
  diagnosis::FindStuckCouplers(file, true);
  // The first guess took a stuck coupler's cells as lone ones.
  if (!file.result.faults.empty())
    file.state.device =
        FitWithRestarts(file.state, UsableViews(file, true), options.threads).device;
  for (const int cell : silent) diagnosis::ExplainSilentCell(file, cell);
  diagnosis::FindStuckCouplers(file, false);
  diagnosis::TestSwitches(file);
  const Device fitted = FitTheRest(file);
  diagnosis::JudgeValues(file, fitted, nominal, options.tolerances);

  Device unmarked = nominal;
  unmarked.unusable.clear();
  file.result.marked = Marked(unmarked, file);
  if (nominal.fit) NoteChanges(nominal, fitted, file.result);
  if (!file.result.explained) {
    for (Fault& fault : file.result.faults) fault.confidence = 0;
    std::erase_if(file.result.notes, [](const Fault& note) { return note.kind != "unexplained"; });
    for (const int cell : silent) {
      if (!file.blind[cell]) continue;
      file.result.notes.push_back(
          {"unexplained", CellName(cell),
           "its channel is silent, which hides a coupler that is stuck to it",
           "If the run and the nominal device are right, mend this cell first."});
    }
  }
  ReportProgress("diagnosing", 1);
  return file.result;
}

}  // namespace spu
