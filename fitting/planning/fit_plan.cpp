#include "fitting/planning/fit_plan.h"

#include "fitting/api/board_report.h"
#include "fitting/lock/gate_check.h"
#include "fitting/lock/lock.h"
#include "fitting/planning/circuit_plan.h"
#include "fitting/planning/locked_plan.h"
#include "fitting/planning/plan_search.h"
#include "spu/base/error.h"
#include "spu/base/limits.h"
#include "spu/base/notices.h"
#include "spu/board/banks.h"
#include "spu/board/bench_limits.h"
#include "spu/readout/safe_settings.h"
#include "spu/system/lowering.h"

namespace spu {
namespace {

/// Groups of cells may pack into more turns than the budget has allowed for.
Plan WithinBudget(const Device& device, const Plan& plan, int64_t samples, int64_t least) {
  Device turns_only = device;
  turns_only.limits.samples_per_capture = 0;
  Plan turns = WithinLimits(turns_only, plan);
  const double share = static_cast<double>(samples) / static_cast<double>(turns.TotalSamples());
  const int64_t longest = device.limits.samples_per_capture;
  for (PlannedCapture& capture : turns.captures) {
    if (share < 1)
      capture.samples =
          std::max(least, static_cast<int64_t>(share * static_cast<double>(capture.samples)));
    // Equal pieces of a long capture could each be too short to use.
    if (longest > 0 && longest < 2 * least && capture.samples > longest)
      capture.samples -= capture.samples % longest;
  }
  return WithinLimits(device, turns);
}

Plan PlanOfValues(const Device& device, int64_t samples, int threads, bool lock) {
  if (device.CellCount() > limits::kFitCells)
    Refuse("the device has {} cells, and a fit's limit is {}", device.CellCount(),
           limits::kFitCells);
  int64_t captures = LeastFitSamples(device) / kLeastPlannedSamples;
  const int turns = TurnsOfChannels(device);
  if (samples < turns * captures * kLeastPlannedSamples || samples > limits::kSamples) {
    Refuse("a budget of {} samples is not from {}, the least for this device, to {}", samples,
           turns * captures * kLeastPlannedSamples, limits::kSamples);
  }
  if (const auto locked = lock ? LockedPlan(device, samples / turns) : std::nullopt)
    return WithinBudget(device, *locked, samples, LeastLockedSamples(device));
  captures = PlannedCaptures(device, samples / turns);
  int64_t each = samples / turns / captures;
  if (const int64_t period = NoisePeriodSamples(device);
      period > 0 && each > period && !device.circuit) {
    each = std::max(period, kLeastPlannedSamples);
    if (captures > BankCount(device))
      captures = std::min(samples / turns / each, std::max<int64_t>(captures, 128));
    Warn(
        fmt::format("the noise repeats every {} samples, so no capture is longer, and the plan "
                    "takes {} of the {} samples",
                    period, each * captures * turns, samples));
  }
  return WithinBudget(device, SearchPlan(device, captures, each, threads), samples,
                      kLeastPlannedSamples);
}

/// A bend within a circuit changes its response with the drive, and a bend of the readout does not.
/// So the last capture of Gaussian sources is shared with the same at half their amplitude.
Plan WithSecondLevel(const Device& circuit, Plan plan) {
  constexpr double kQuieter = 0.25;
  constexpr int64_t kPartForQuieter = 4;
  PlannedCapture quieter = plan.captures.back();
  const std::vector<NoisySource>& sources = circuit.TheCircuit().sources;
  if (!std::ranges::all_of(sources,
                           [](const NoisySource& one) { return one.adjustable && !one.fpga; }) ||
      sources.empty() || quieter.samples < kPartForQuieter * kLeastPlannedSamples)
    return plan;
  quieter.setting.noise.resize(sources.size(), 1);
  const std::vector<double> loud = quieter.setting.noise;
  for (double& level : quieter.setting.noise) level *= kQuieter;
  quieter.setting = WithGateLevels(circuit.limits, quieter.setting);
  if (quieter.setting.noise == loud || std::ranges::max(quieter.setting.noise) == 0) return plan;
  quieter.samples /= kPartForQuieter;
  plan.captures.back().samples -= quieter.samples;
  plan.captures.push_back(quieter);
  return plan;
}

}  // namespace

Plan PlainPlan(const Device& device, int64_t samples_each) {
  RequireBoard(device, "a plain plan");
  Plan plan;
  for (int bank = 0; bank < BankCount(device); ++bank)
    plan.captures.push_back({Setting::Uncoupled(device, bank), samples_each});
  for (const std::vector<int>& round : CouplerRounds(device)) {
    for (const int polarity : {1, -1}) {
      Setting setting = Setting::Uncoupled(device, polarity > 0 ? 0 : 1);
      for (const int i : round)
        setting.Couple(device.couplers[i].a, device.couplers[i].b, polarity);
      plan.captures.push_back({setting, samples_each});
    }
  }
  return WithinLimits(device, plan);
}

Plan PlanFit(const Device& device, int64_t samples, int threads, bool lock) {
  // The gate gets this part of the samples, or what a lock would need, if the rest can spare that.
  constexpr int64_t kPartForGate = 32, kMostPartForGate = 8;
  device.Validate();
  // No spectrum foretells what a setting of such a circuit would show.
  if (WellsAtRest(device)) return WithinLimits(device, WithSecondLevel(device, {{{{}, samples}}}));
  if (device.circuit && !HasLevelsBetween(device))
    return WithSecondLevel(device, PlanOfValues(device, samples, threads, lock));
  const int64_t turns = TurnsOfChannels(device),
                for_gate = std::max(samples / kPartForGate, 2 * turns * LeastLockedSamples(device));
  if (!HasLevelsBetween(device) || kMostPartForGate * for_gate > samples ||
      samples > limits::kSamples || samples - for_gate < turns * LeastFitSamples(device))
    return PlanOfValues(device, samples, threads, lock);
  Plan plan = PlanOfValues(device, samples - for_gate, threads, lock);
  const Plan of_gate{GateCaptures(device, plan.captures[0].setting, for_gate / turns)};
  if (of_gate.captures.empty()) return plan;
  for (const PlannedCapture& capture :
       WithinBudget(device, of_gate, for_gate, kLeastPlannedSamples).captures)
    plan.captures.push_back(capture);
  return plan;
}

std::vector<Estimate> ExpectedSigmas(const Device& device, const Plan& plan,
                                     const std::vector<std::string>& known, int threads,
                                     bool lock) {
  plan.ValidateFor(device);
  if (WellsAtRest(device)) return {};
  if (auto locked = lock ? LockedSigmas(device, plan, known, threads) : std::nullopt)
    return std::move(*locked);
  if (device.circuit) return CircuitSigmas(device, plan, known, threads);
  const DeviceState state = PlanningState(device);
  const int64_t period = NoisePeriodSamples(device);
  std::vector<SpectralDataset> datasets;
  for (const PlannedCapture& capture : plan.captures) {
    const int segment = SegmentFor(state.Lowered(), capture.setting, capture.samples, true);
    for (const std::vector<int>& cells : CoupledGroups(state.device, capture.setting)) {
      if (segment == 0 || !GroupIsUsable(state.device, capture.setting, cells)) continue;
      SpectralDataset dataset = PlannedDataset(
          {capture.setting, period > 0 ? std::min(period, capture.samples) : capture.samples,
           capture.channels},
          cells, segment);
      if (dataset.Size() > 0 && dataset.Driven()) datasets.push_back(std::move(dataset));
    }
  }
  if (datasets.empty()) return {};
  ProblemOptions options{.threads = threads};
  for (const std::string& name : known) options.fixed.insert(FindParameter(device, name));
  DeviceProblem problem(state, datasets, options);
  FitRecord record;
  ReportEstimates(problem, Uncertainty(problem), state.device, options.fixed, record, false);
  return record.parameters;
}

}  // namespace spu
