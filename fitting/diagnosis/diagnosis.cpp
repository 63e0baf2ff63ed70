#include "fitting/diagnosis/diagnosis.h"

#include "fitting/analysis/compare.h"
#include "fitting/core/findings.h"
#include "fitting/device/board_request.h"
#include "fitting/diagnosis/distorted.h"
#include "fitting/diagnosis/working_diagnosis.h"
#include "fitting/lock/gate_check.h"
#include "fitting/starts/first_guess.h"
#include "fitting/starts/restarts.h"
#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/notices.h"
#include "spu/base/units.h"
#include "spu/board/flaws.h"

namespace spu {
namespace {

using diagnosis::WorkingDiagnosis;

void NoteChanges(const Device& earlier, const Device& fitted, Diagnosis& result) {
  const Units units(earlier);
  for (const Change& change : Compare(earlier, fitted).changes) {
    const std::string part = change.name.substr(0, change.name.find('.'));
    if (!change.moved || change.first == 0 || PositionOf(result.marked.unusable, part) >= 0)
      continue;
    result.notes.push_back(
        {"changed", part,
         fmt::format("{} has moved by {} ± {} since the earlier fit, from {}", change.name,
                     FormatPercent(change.Fraction()), FormatPercent(change.sigma),
                     FormatSi(change.first, units(change.name))),
         "Look for rework, ageing or a change of temperature."});
  }
}

void KeepOnlySuspects(WorkingDiagnosis& work) {
  for (Fault& fault : work.result.faults) fault.confidence = 0;
  std::erase_if(work.result.notes, [](const Fault& note) {
    return note.kind != "unexplained" && note.kind != finding::kCloseLags;
  });
  for (int cell = 0; cell < std::ssize(work.blind); ++cell) {
    if (!work.blind[cell]) continue;
    work.result.notes.push_back(
        {"unexplained", CellName(cell),
         "its channel is silent, which hides a coupler that is stuck to it",
         "If the run and the nominal device are right, mend this cell first."});
  }
}

Device Marked(Device nominal, const WorkingDiagnosis& work) {
  const auto mark = [&](const std::string& part) {
    if (PositionOf(nominal.unusable, part) < 0) nominal.unusable.push_back(part);
  };
  for (const Fault& fault : work.result.faults) mark(fault.part);
  for (int i = 0; i < nominal.CouplerCount(); ++i)
    nominal.couplers[i].switch_state = work.state.device.couplers[i].switch_state;
  // A cell that is stuck to a broken one cannot be modelled without it.
  for (const std::vector<int>& cells :
       CoupledGroups(WithoutStrayLinks(nominal), Setting::Uncoupled(nominal, 0))) {
    if (std::all_of(cells.begin(), cells.end(), [&](int cell) { return nominal.Usable(cell); }))
      continue;
    for (const int cell : cells) mark(CellName(cell));
  }
  return nominal;
}

}  // namespace

Diagnosis Diagnose(const Run& whole, const Device& nominal, const DiagnoseOptions& options) {
  if (nominal.circuit) return DiagnoseCircuit({whole}, {}, nominal, options);
  const Run run = WithoutGateCaptures({whole}, nominal)[0];
  if (options.band || options.filtered) Refuse("--band and --filtered are for a circuit");
  options.tolerances.Validate();
  WorkingDiagnosis work{WithoutStrayLinks(StartingDevice(run, nominal)),
                        {},
                        {},
                        std::vector<bool>(nominal.cells.size()),
                        {},
                        options.threads,
                        options.excluded,
                        nominal.noise_source && options.lock ? &run : nullptr};
  // Users' models are judged as the parts that they stand for, and every part is tested anew.
  work.nominal.models.clear();
  work.nominal.unusable.clear();
  for (Coupler& coupler : work.nominal.couplers) coupler.switch_state = Coupler::Switch::kSound;
  work.state = DeviceState::Of(work.nominal);
  ReportProgress("diagnosing", 0);
  diagnosis::MeasureCaptures(work, run);
  const std::vector<int> silent = diagnosis::FindSilentCells(work);
  work.state = FirstGuess(work.state, UsableDatasets(work, true), options.threads);
  ReportProgress("diagnosing", 0.3);
  // Noise that a stuck coupler brings to a neighbour must not be credited to a silent cell.
  diagnosis::FindStuckCouplers(work, true);
  diagnosis::MeasureNewGroups(work, run);
  // The first guess took a stuck coupler's cells as lone ones.
  if (!work.result.faults.empty())
    work.state.device =
        FitWithRestarts(work.state, UsableDatasets(work, true), options.threads).device;
  for (const int cell : silent) diagnosis::ExplainSilentCell(work, cell);
  diagnosis::FindStuckCouplers(work, false);
  diagnosis::MeasureNewGroups(work, run);
  diagnosis::TestSwitches(work);
  const Device fitted = FitTheRest(work, nominal.fit.has_value());
  diagnosis::JudgeValues(work, fitted, nominal, options.tolerances);

  Device unmarked = nominal;
  unmarked.unusable.clear();
  work.result.marked = Marked(unmarked, work);
  if (nominal.fit) NoteChanges(nominal, fitted, work.result);
  work.result.explained &= work.run_is_sound;
  if (!work.result.explained) {
    KeepOnlySuspects(work);
    work.result.marked = nominal;
  }
  // The other cells' chips cannot be placed while a silent one is expected to show its own.
  Device heard = work.nominal;
  for (const int cell : silent) heard.unusable.push_back(CellName(cell));
  diagnosis::NoteDistortion(NonlinearityOf({run}, {}, heard), nominal, work.result);
  ReportProgress("diagnosing", 1);
  return work.result;
}

}  // namespace spu
