#include <set>

#include "fitting/diagnosis/diagnosis.h"
#include "fitting/diagnosis/working_diagnosis.h"
#include "fitting/planning/control_plan.h"
#include "fitting/planning/plan_search.h"
#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/limits.h"
#include "spu/board/banks.h"
#include "spu/board/bench_limits.h"
#include "spu/system/lowering.h"

namespace spu {
namespace {

Plan BankCaptures(const Device& device) {
  device.Validate();
  RequireBoard(device, "a scan");
  Plan plan;
  for (int bank = 0; bank < BankCount(device); ++bank)
    plan.captures.push_back({Setting::Uncoupled(device, bank), 1});
  return plan;
}

bool ClosesCoupler(const Setting& setting) {
  const std::vector<int> cells = Indices(setting.CellCount());
  return !std::all_of(cells.begin(), cells.end(),
                      [&](int cell) { return diagnosis::Isolated(setting, cell); });
}

/// Only a capture that reads both of a coupler's cells while it is off shows it stuck. So each set
/// of cells that is read with a coupler closed is also read with none.
Plan InTurns(const Device& device, const Plan& plan) {
  Plan turns = WithinLimits(device, plan);
  if (ChannelsAtOnce(device) == device.CellCount()) return turns;
  std::set<std::set<int>> sets;
  for (size_t i = 0, count = turns.captures.size(); i < count; ++i) {
    const std::vector<int> cells = turns.captures[i].channels;
    const Setting open = Setting::Uncoupled(device, 0);
    if (!ClosesCoupler(turns.captures[i].setting) ||
        !sets.emplace(cells.begin(), cells.end()).second)
      continue;
    turns.captures.push_back({open, 1, cells});
    for (const int cell : ThoseUnread(cells, Indices(device.CellCount())))
      turns.captures.back().setting.noise[cell] = 0;
  }
  return turns;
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
  return WithinLimits(device, plan);
}

}  // namespace

Plan PlanDiagnosis(const Device& device, int64_t samples) {
  if (device.circuit) {
    device.Validate();
    constexpr size_t kFewestCaptures = 8, kMostCaptures = 12;
    const Plan plan =
        WithinLimits(device, PlanOfEveryControl(device, kFewestCaptures, kMostCaptures));
    return WithSamples(plan, samples / std::ssize(plan.captures), device);
  }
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
        plan.captures.push_back({setting, 1});
      }
    }
  }
  plan = InTurns(device, plan);
  return WithSamples(plan, samples / std::ssize(plan.captures), device);
}

Plan PlanScan(const Device& device, int64_t samples_each) {
  Plan plan = BankCaptures(device);
  for (int drive = 0; drive < device.CellCount(); ++drive) {
    Setting alone = Setting::Uncoupled(device, 0);
    alone.noise.assign(device.CellCount(), 0);
    alone.noise[drive] = 1;
    plan.captures.push_back({alone, 1});
    for (int probe = 0; probe < device.CellCount(); ++probe) {
      if (device.FindCoupler(drive, probe) < 0) continue;
      for (const int polarity : {1, -1}) {
        plan.captures.push_back({alone, 1});
        plan.captures.back().setting.Couple(drive, probe, polarity);
      }
    }
  }
  return WithSamples(InTurns(device, plan), samples_each, device);
}

}  // namespace spu
