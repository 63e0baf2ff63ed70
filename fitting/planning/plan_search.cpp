#include "fitting/planning/plan_search.h"

#include "fitting/device/circuit_request.h"
#include "fitting/planning/proposer.h"
#include "spu/base/notices.h"
#include "spu/board/banks.h"
#include "spu/board/bench_limits.h"
#include "spu/board/flaws.h"
#include "spu/circuit/setting_space.h"

namespace spu {

DeviceState PlanningState(const Device& device) {
  Device plain = WithoutStrayLinks(device);
  plain.models.clear();
  plain.fit.reset();
  DeviceState state = DeviceState::Of(WithEffectiveCells(plain));
  for (int i = 0; i < device.CellCount(); ++i) {
    const Cell& cell = state.device.cells[i];
    state.floors[i] = std::max(
        {state.floors[i],
         1e-9 * cell.resistance_ohm * cell.kappa0_a2_per_hz / cell.capacitance_f[0], 1e-60});
  }
  return state;
}

std::vector<std::vector<int>> CouplerRounds(const Device& device) {
  // The circle method of a round-robin tournament.
  const int turns = device.CellCount() - 1 + device.CellCount() % 2;
  std::vector<std::vector<int>> rounds(turns);
  for (int i = 0; i < device.CouplerCount(); ++i) {
    const Coupler& coupler = device.couplers[i];
    if (device.Usable(coupler))
      rounds[(coupler.a + (coupler.b == turns ? coupler.a : coupler.b)) % turns].push_back(i);
  }
  std::erase_if(rounds, [](const std::vector<int>& round) { return round.empty(); });
  return rounds;
}

int TurnsOfChannels(const Device& device) {
  return (device.ChannelCount() - 1) / std::max(1, ChannelsAtOnce(device)) + 1;
}

int64_t LeastFitSamples(const Device& device) {
  if (device.circuit) return 4 * kLeastPlannedSamples;
  const int64_t rounds = std::ssize(CouplerRounds(device));
  return kLeastPlannedSamples * (BankCount(device) + (rounds == 0 ? 0 : 2 * rounds + 6));
}

int64_t PlannedCaptures(const Device& device, int64_t samples) {
  // A circuit's plan has a capture for so many values, within these bounds.
  constexpr int64_t kValuesForCapture = 4, kFewest = 4, kMost = 16;
  if (!device.circuit) return LeastFitSamples(device) / kLeastPlannedSamples;
  if (SettingSpace(device).Knobs().empty()) return 1;
  const int64_t values = std::ssize(CircuitRequest(device, {}, true).free);
  return std::min(std::clamp(values / kValuesForCapture, kFewest, kMost),
                  samples / kLeastPlannedSamples);
}

Plan SearchPlan(const Device& device, int64_t captures, int64_t each, int threads) {
  const int64_t length = CaptureLengths(device.limits, each)[0];
  const std::unique_ptr<SettingProposer> proposer =
      device.circuit ? CircuitProposer(device, captures, length, threads)
                     : BoardProposer(device, length, threads);
  Posterior known = proposer->Prior();
  Plan plan;
  while (std::ssize(plan.captures) < captures) {
    ReportProgress("planning",
                   static_cast<double>(plan.captures.size()) / static_cast<double>(captures));
    plan.captures.push_back({proposer->Next(known), each});
  }
  ReportProgress("planning", 1);
  return plan;
}

}  // namespace spu
