#include "fitting/diagnosis/diagnosis.h"
#include "fitting/likelihood/views.h"
#include "fitting/planning/plan_search.h"
#include "spu/base/error.h"
#include "spu/base/limits.h"
#include "spu/board/banks.h"

namespace spu {
namespace {

Plan BankCaptures(const Device& device) {
  device.Validate();
  RequireBoard(device, "a plan");
  Plan plan;
  for (int bank = 0; bank < BankCount(device); ++bank)
    plan.captures.push_back({Setting::Uncoupled(device, bank), 0});
  return plan;
}

Plan WithSamples(Plan plan, int64_t each, const Device& device) {
  constexpr int64_t kLeast = 2048;
  const auto captures = std::ssize(plan.captures);
  if (each < kLeast || each > limits::kSamples / captures) {
    Refuse("the {} captures of this plan need from {} to {} samples in all", captures,
           kLeast * captures, limits::kSamples);
  }
  const int64_t period = NoisePeriodSamples(device);
  for (PlannedCapture& capture : plan.captures)
    capture.samples = period > 0 ? std::min(each, std::max(period, kLeast)) : each;
  return plan;
}

}  // namespace

Plan PlanDiagnosis(const Device& device, int64_t samples) {
  Plan plan = BankCaptures(device);
  for (const std::vector<int>& round : CouplerRounds(device)) {
    for (const int polarity : {1, -1}) {
      for (const bool lower_drives : {true, false}) {
        // The smallest bank lets the most through to the undriven cell.
        Setting setting = Setting::Uncoupled(device, 0);
        for (const int index : round) {
          const Coupler& coupler = device.couplers[index];
          setting.Couple(coupler.a, coupler.b, polarity);
          setting.noise[lower_drives ? coupler.b : coupler.a] = 0;
        }
        plan.captures.push_back({setting, 0});
      }
    }
  }
  return WithSamples(plan, samples / std::ssize(plan.captures), device);
}

Plan PlanScan(const Device& device, int64_t samples_each) {
  Plan plan = BankCaptures(device);
  for (int drive = 0; drive < device.CellCount(); ++drive) {
    Setting alone = Setting::Uncoupled(device, 0);
    alone.noise.assign(device.CellCount(), 0);
    alone.noise[drive] = 1;
    plan.captures.push_back({alone, 0});
    for (int probe = 0; probe < device.CellCount(); ++probe) {
      if (device.FindCoupler(drive, probe) < 0) continue;
      for (const int polarity : {1, -1}) {
        plan.captures.push_back({alone, 0});
        plan.captures.back().setting.Couple(drive, probe, polarity);
      }
    }
  }
  return WithSamples(plan, samples_each, device);
}

}  // namespace spu
