#include "fitting/planning/fit_plan.h"

#include "fitting/board/estimates.h"
#include "fitting/planning/locked_plan.h"
#include "fitting/planning/plan_search.h"
#include "spu/base/error.h"
#include "spu/base/limits.h"
#include "spu/base/notices.h"
#include "spu/board/banks.h"

namespace spu {

Plan PlainPlan(const Device& device, int64_t samples_each) {
  RequireBoard(device, "a plan");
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
  return plan;
}

Plan PlanFit(const Device& device, int64_t samples, int threads, bool lock) {
  device.Validate();
  RequireBoard(device, "a plan");
  if (device.CellCount() > limits::kFitCells)
    Refuse("the device has {} cells, and a fit's limit is {}", device.CellCount(),
           limits::kFitCells);
  const int banks = BankCount(device);
  int64_t captures = LeastFitSamples(device) / kLeastPlannedSamples;
  if (samples < captures * kLeastPlannedSamples || samples > limits::kSamples) {
    Refuse("a budget of {} samples is not from {}, the least for this device, to {}", samples,
           captures * kLeastPlannedSamples, limits::kSamples);
  }
  if (auto locked = lock ? LockedPlan(device, samples) : std::nullopt) return std::move(*locked);
  int64_t each = samples / captures;
  if (const int64_t period = NoisePeriodSamples(device); period > 0 && each > period) {
    each = std::max(period, kLeastPlannedSamples);
    if (captures > banks) captures = std::min(samples / each, std::max<int64_t>(captures, 128));
    Warn(
        fmt::format("the noise repeats every {} samples, so no capture is longer, and the plan "
                    "takes {} of the {} samples",
                    period, each * captures, samples));
  }
  return SearchPlan(device, captures, each, threads);
}

std::vector<Estimate> ExpectedSigmas(const Device& device, const Plan& plan,
                                     const std::vector<std::string>& known, int threads,
                                     bool lock) {
  plan.ValidateFor(device);
  if (auto locked = lock ? LockedSigmas(device, plan, known, threads) : std::nullopt)
    return std::move(*locked);
  const DeviceState state = PlanningState(device);
  const int64_t period = NoisePeriodSamples(device);
  std::vector<View> views;
  for (const PlannedCapture& capture : plan.captures) {
    const int segment = SegmentFor(state.device, capture.setting, capture.samples, Detail::kFine);
    for (const std::vector<int>& cells : CoupledGroups(state.device, capture.setting)) {
      if (segment == 0 || !GroupIsUsable(state.device, capture.setting, cells)) continue;
      View view =
          PlannedView(capture.setting, cells,
                      period > 0 ? std::min(period, capture.samples) : capture.samples, segment);
      if (view.Driven()) views.push_back(std::move(view));
    }
  }
  if (views.empty()) return {};
  JointOptions options{.threads = threads};
  for (const std::string& name : known) options.fixed.insert(FindParameter(device, name));
  JointProblem problem(state, views, options);
  FitRecord record;
  ReportEstimates(problem, state.device, {}, record);
  return record.parameters;
}

}  // namespace spu
