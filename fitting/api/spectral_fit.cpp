#include "fitting/api/spectral_fit.h"

#include "fitting/api/board_findings.h"
#include "fitting/api/flaw_findings.h"
#include "fitting/api/results.h"
#include "fitting/data/spectra/noise_data.h"
#include "fitting/starts/first_guess.h"
#include "fitting/starts/restarts.h"
#include "spu/base/notices.h"
#include "spu/board/flaws.h"
#include "spu/board/part_models.h"
#include "spu/system/lowering.h"

namespace spu {
namespace {

Device WithBuiltInParts(Device device) {
  device.models.clear();
  return device;
}

/// The native model with the scale free, and users' models as built-in parts.
DeviceState RoughFit(const Device& start, const std::vector<SpectralDataset>& datasets,
                     int threads) {
  // This is only a start, so it ends once a step gains less than this share of what chance leaves.
  constexpr double kCloseEnough = 0.003;
  double by_chance = 0;
  for (const SpectralDataset& dataset : datasets) by_chance += dataset.ExpectedCost();
  DeviceState state =
      FitWithRestarts(FirstGuess(DeviceState::Of(WithBuiltInParts(start)), datasets, threads),
                      datasets, threads, kCloseEnough * by_chance);
  state.device.models = start.models;
  return state;
}

}  // namespace

BoardFit FitSpectra(const Run& run, const Device& start, const Device& declared, BoardJob job,
                    bool spice_model) {
  // The fit ends once its next step would gain less than this. No value would then move by over
  // 0.1 sigma.
  constexpr double kCloseEnough = 5e-3;
  job.close_enough = kCloseEnough;
  for (const PartModel& model : start.models) NetlistOf(model);
  NoiseRecords noise;
  const State plain{SystemOf(WithBuiltInParts(start))};
  noise.Add(DataOf(run, plain.system, {.excluded = job.excluded, .threads = job.threads}), "",
            static_cast<int>(run.captures.size()));
  std::vector<SpectralDataset> first =
      noise.Rough(plain, kAnySegment, SureLines::kFarFromDesign).datasets;
  ReportProgress("fitting", 0.1);
  DeviceState rough = RoughFit(start, first, job.threads);
  const std::vector<Condition> conditions = ConditionsOf(std::exchange(first, {}));
  ReportProgress("fitting", spice_model ? 0.15 : 0.6);

  SpiceWorkers workers;
  if (spice_model) rough.spice = &workers;
  FittedBoard fitted = FitFromRough(noise, conditions, rough, declared, {.has_aliases = true}, job);
  const FitResult& result = fitted.result;
  const SpectralDatasets& data = *noise.Latest();
  BoardFit fit{std::move(fitted.device)};
  FitRecord& record = fit.device.fit.value();
  record.lines = data.lines;
  std::vector<Finding> of_samples = data.findings;
  if (result.judgement.findings.empty()) {
    for (const Finding& one :
         NegativeFloors(result, fit.device, "coloured noise or a filter ahead of the ADC"))
      record.findings.push_back(one);
  }
  if (std::ranges::count(record.findings, finding::kMisfit, &Finding::kind) > 0)
    ExplainMisfit(ColourCures(result, rough, data.datasets), record.findings, of_samples);
  record.findings.insert(record.findings.begin(), of_samples.begin(), of_samples.end());
  ReportFlaws(result, fit.device, false, record);
  CheckRate(fit.device, start, record);
  FinishReadout(*result.problem, data.means, fit.device);
  if (job.plots) AddSpectra(result.Solution(), data.datasets, false, job.threads, fit);
  if (job.traces != nullptr) AddTraces(result.Solution(), *job.traces, fit);
  fit.device = WithCoreLoss(WithoutAbsentFlaws(std::move(fit.device)), declared);
  return fit;
}

}  // namespace spu
