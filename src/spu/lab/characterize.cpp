#include "spu/lab/characterize.h"

#include "fitting/core/findings.h"
#include "fitting/device/board_request.h"
#include "fitting/device/circuit_request.h"
#include "fitting/lock/lock.h"
#include "fitting/planning/fit_plan.h"
#include "fitting/planning/plan_search.h"
#include "spu/acquire/safeguards.h"
#include "spu/acquire/take_run.h"
#include "spu/base/error.h"
#include "spu/base/files.h"
#include "spu/base/folders.h"
#include "spu/base/text.h"
#include "spu/board/allowances.h"
#include "spu/circuit/model.h"
#include "spu/documents/documents.h"
#include "spu/documents/run_files.h"
#include "spu/pages/board_pages.h"
#include "spu/system/lowering.h"

namespace spu {
namespace {

namespace fs = std::filesystem;

constexpr const char* kDiagnosisRun = "diagnosis-run";
constexpr const char* kFitRun = "fit-run";

using Taker = std::function<Run(const Plan&, const char* name, const TakeOptions&)>;

/// The lowest bits of a code change too little for a diagnosis to see, but a locked fit sees them.
void AddStuckBits(const BoardFit& fitted, Diagnosis& diagnosis) {
  for (const Finding& one : fitted.Record().findings) {
    if (one.kind != finding::kStuckBit) continue;
    diagnosis.faults.push_back({finding::kStuckBit, one.part, one.message,
                                "Look at that bit's line, its register and its switch."});
  }
}

Characterization Steps(Device nominal, const CharacterizeOptions& options, const Taker& take) {
  // A mistyped name must not cost time on the bench.
  if (nominal.circuit) {
    nominal.circuit->tolerances =
        CircuitRequest(nominal, options.fit, true).device.circuit->tolerances;
  } else {
    const BoardRequest checked(nominal, options.fit);
  }
  options.fit.label.Days();
  const int threads = options.fit.threads;
  const int64_t samples = options.samples > 0 ? options.samples : DefaultFitSamples(nominal);
  Device sound = nominal;
  sound.unusable.clear();
  for (size_t i = 0; sound.circuit && i < sound.circuit->controls.size(); ++i)
    sound.circuit->controls[i].Mend();
  // Planned ahead of any capture, so that a bad budget costs no time on the bench.
  Plan plan = options.plan ? *options.plan : PlanFit(sound, samples, threads, options.fit.lock);
  const Plan first = PlanDiagnosis(sound, DefaultFitSamples(nominal) / 2);
  Diagnosis diagnosis = Diagnose(take(first, kDiagnosisRun, {}), nominal,
                                 {options.tolerances, threads, options.fit.excluded,
                                  options.fit.lock, options.fit.band, options.fit.filtered});

  const Device& marked = diagnosis.marked;
  std::vector<std::string> faults;
  for (const Fault& fault : diagnosis.faults) faults.push_back(fault.kind + " at " + fault.part);
  if (marked.UsableChannels().empty())
    Fail("no {} is left to fit: {}; check the board's power, and the nominal device",
         nominal.circuit ? "probe" : "cell", Join(faults, ", "));
  // A circuit's diagnosis may take spectra though there is a lock.
  const bool lock =
      (nominal.circuit ? options.fit.lock : diagnosis.locked) && !options.fit.spice_model;
  if (!faults.empty() ||
      (!nominal.circuit && nominal.noise_source && options.fit.lock && !lock && !options.plan))
    plan = PlanFit(marked, samples, threads, lock);
  Run run = take(plan, kFitRun, {first.captures.size()});
  FitOptions fit = options.fit;
  BoardFit fitted = FitBoard(run, marked, fit);
  if (!diagnosis.explained && fitted.device.fit) {
    FitRecord& record = *fitted.device.fit;
    record.acceptable = false;
    record.findings.insert(
        record.findings.begin(),
        {"unexplained", "",
         "the diagnosis did not explain its run, so these may not be the parts' own values"});
  }
  AddStuckBits(fitted, diagnosis);
  return {std::move(diagnosis), std::move(fitted), std::move(run)};
}

void SaveResults(const Characterization& result, const Device& nominal, const Path& folder) {
  FitPage(result.fit, nominal, result.run, &result.diagnosis).Save(folder / "report.html");
  SaveDevice(result.fit.device, folder / "fitted.json");
}

}  // namespace

void CharacterizeOptions::SetTolerances(const std::map<std::string, double>& limits,
                                        const Device& nominal) {
  for (const auto& [name, limit] : limits) {
    const bool of_parts =
        !nominal.circuit && !Allowances::IsKind(name) && !name.starts_with("cell");
    if (of_parts) tolerances.Set(name, limit);
    if (!of_parts || name == "capacitance") fit.tolerances[name] = limit;
  }
  tolerances.Validate();
}

int64_t DefaultFitSamples(const Device& device) {
  const int64_t usual = TurnsOfChannels(device) * int64_t{std::max(4, device.ChannelCount())} << 17;
  // A scope's samples may be so dense that those would hold too few chips for a lock.
  return NoisePeriodSamples(device) > 0
             ? std::max(usual, 64 * TurnsOfChannels(device) * LeastLockedSamples(device))
             : usual;
}

Characterization Characterize(const Device& nominal, Backend& board,
                              const CharacterizeOptions& options) {
  return Steps(nominal, options, [&](const Plan& plan, const char*, const TakeOptions& take) {
    return TakeRun(board, plan, take);
  });
}

Characterization CharacterizeInto(const Path& folder, const Device& nominal, Backend& board,
                                  const CharacterizeOptions& options) {
  if (board.Simulated()) {
    OutputFolder output(folder, options.force);
    Characterization result =
        Steps(nominal, options, [&](const Plan& plan, const char* name, const TakeOptions& take) {
          return RecordRun(board, plan, output.Staging() / name, take);
        });
    SaveResults(result, nominal, output.Staging());
    output.Commit();
    result.run = LoadRun(folder / kFitRun);
    return result;
  }
  const bool unfinished = fs::exists(folder / kDiagnosisRun) && !fs::exists(folder / "fitted.json");
  std::optional<OutputFolder> fresh;
  std::optional<FolderLock> lock;
  if (options.force || !unfinished) {
    fresh.emplace(folder, options.force);
  } else {
    lock.emplace(folder);
  }
  Characterization result =
      Steps(nominal, options, [&](const Plan& plan, const char* name, const TakeOptions& take) {
        if (fresh && options.force) ProveBeforeReplacing(folder, board, plan);
        if (fresh) lock = fresh->Commit();
        fresh.reset();
        if (!fs::exists(folder / name / "run.json") || LoadRun(folder / name).AsPlan() != plan)
          return AcquireRun(board, plan, folder / name, take);
        Run finished = LoadRun(folder / name);
        RequireSameBench(finished, board, folder / name);
        return finished;
      });
  SaveResults(result, nominal, folder);
  return result;
}

}  // namespace spu
