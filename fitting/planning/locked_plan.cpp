#include "fitting/planning/locked_plan.h"

#include <algorithm>

#include "fitting/api/board_report.h"
#include "fitting/device/board_request.h"
#include "fitting/device/hypotheses.h"
#include "fitting/lock/drives.h"
#include "fitting/lock/locked_run.h"
#include "fitting/planning/circuit_plan.h"
#include "fitting/planning/control_plan.h"
#include "fitting/planning/plan_search.h"
#include "spu/base/limits.h"
#include "spu/base/random.h"
#include "spu/board/banks.h"
#include "spu/board/bench_limits.h"
#include "spu/system/lowering.h"

namespace spu {
namespace {

/// More captures would tell a little more, but each takes the fit as long as any other.
constexpr int64_t kUsualCaptures = 16, kMostCaptures = 48;
/// The share of the samples that is taken with the couplers off.
constexpr int64_t kUncoupledPart = 16;
/// How many couplers are closed at a cell, on average, and the most of all that are. More of them
/// load it, and fewer are each measured less often. These and the next gave the least sigmas.
constexpr double kClosedAtCell = 2.5, kMostClosed = 0.5;
/// How much more often a bank is at its first position, which lets the most through a coupler.
constexpr double kWeightOfFirst = 7;

/// A value for each of `count` captures, in random order, with each choice as often as its weight
/// says.
std::vector<int> Dealt(const std::vector<double>& weights, int count, Random& random) {
  double total = 0;
  for (const double weight : weights) total += weight;
  std::vector<int> dealt;
  for (const int turn : random.Permutation(count)) {
    double left = (turn + 0.5) / count * total;
    int choice = 0;
    while (choice + 1 < std::ssize(weights) && (left -= weights[choice]) > 0) ++choice;
    dealt.push_back(choice);
  }
  return dealt;
}

bool CanLock(const DeviceState& state, const Plan& plan,
             std::vector<LockedDataset>* datasets = nullptr) {
  const Device& device = state.device;
  const Sequence sequence(device.noise_source.value());
  try {
    for (const PlannedCapture& capture : plan.captures) {
      const LockedDataset::Layout layout = PlannedLayout(state.device, capture, state.floors);
      if (layout.lock.sources.empty() || capture.samples < LeastLockedSamples(device)) continue;
      LockedDataset dataset({static_cast<int>(&capture - plan.captures.data()), capture.setting,
                             layout.lock.channels, 0, layout.lock.unread},
                            sequence, layout, state.device);
      dataset.Expect(state.floors);
      if (datasets != nullptr) datasets->push_back(std::move(dataset));
    }
  } catch (const NoLock&) {
    return false;
  }
  return true;
}

/// The lock tells the sources apart, so all are on, and the controls vary as widely as they can.
std::optional<Plan> LockedCircuitPlan(const Device& circuit, int64_t samples) {
  constexpr int64_t kLeastCaptures = 4, kMostCircuitCaptures = 24;
  const int64_t least = LeastLockedSamples(circuit), longest = circuit.limits.samples_per_capture;
  if (samples < kLeastCaptures * least || (longest > 0 && longest < least)) return std::nullopt;
  Plan plan = PlanOfEveryControl(circuit, std::min(kUsualCaptures, samples / least),
                                 std::min(kMostCircuitCaptures, samples / least));
  for (PlannedCapture& capture : plan.captures)
    capture.samples = samples / std::ssize(plan.captures);
  const CircuitForecast forecast({circuit, {}, true}, plan.captures[0].setting);
  return CanLock(forecast.State(), plan) ? std::optional(plan) : std::nullopt;
}

std::optional<std::vector<Estimate>> LockedCircuitSigmas(const Device& circuit, const Plan& plan,
                                                         const std::vector<std::string>& known,
                                                         int threads) {
  const CircuitForecast forecast(RequestWithKnown(circuit, known), plan.captures[0].setting);
  std::vector<LockedDataset> datasets;
  if (!CanLock(forecast.State(), plan, &datasets) || datasets.empty()) return std::nullopt;
  ProblemOptions options = forecast.Request().Options(threads);
  options.exact = true;
  const Device& device = forecast.State().device;
  Problem problem(DatasetsIn(datasets),
                  OnlyFitted(SetupWithFlaws({device}, device, ConditionsOf(datasets), options,
                                            {.locked = true})));
  return forecast.SigmasOf(problem);
}

}  // namespace

std::optional<Plan> LockedPlan(const Device& device, int64_t samples) {
  if (!WhyNoLock(device).empty()) return std::nullopt;
  if (device.circuit) return LockedCircuitPlan(device, samples);
  std::vector<Coupler> couplers = device.couplers;
  std::erase_if(couplers, [&](const Coupler& one) { return !device.Usable(one); });
  const int64_t least = LeastLockedSamples(device), banks = BankCount(device);
  const int64_t brief =
      std::max(least, samples / (banks * (couplers.empty() ? 1 : kUncoupledPart)));
  const int64_t rest = samples - banks * brief, period = NoisePeriodSamples(device);
  // Beyond a period the ADC's rounding may repeat too, so more captures are better than longer
  // ones.
  int count = static_cast<int>(
      couplers.empty()
          ? 0
          : std::min(std::clamp((rest + period - 1) / period, kUsualCaptures, kMostCaptures),
                     rest / least));
  constexpr int kLeastCaptures = 8;
  if (rest < 0 || (!couplers.empty() && count < kLeastCaptures)) return std::nullopt;
  // A bench that cannot read all cells at once gets pairs, each in both polarities.
  const bool in_pairs = ChannelsAtOnce(device) < device.CellCount();
  const std::vector<std::vector<int>> rounds = CouplerRounds(device);
  const int round_captures = 2 * static_cast<int>(rounds.size());
  if (in_pairs && count > 0) count = std::max(1, count / round_captures) * round_captures;
  const int64_t longest = device.limits.samples_per_capture;
  if ((longest > 0 && longest < least) || rest < count * least) return std::nullopt;

  Plan plan;
  for (int bank = 0; bank < banks; ++bank)
    plan.captures.push_back({Setting::Uncoupled(device, bank), brief});
  if (!CanLock(PlanningState(device), plan)) return std::nullopt;
  std::vector<Setting> settings(count, Setting::Uncoupled(device, 0));
  Random random(StreamKey{0, Purpose::kPlan});
  for (int cell = 0; cell < device.CellCount(); ++cell) {
    std::vector<double> weights(device.cells[cell].capacitance_f.size(), 1);
    weights[0] = kWeightOfFirst;
    const std::vector<int> positions = Dealt(weights, count, random);
    for (int i = 0; i < count; ++i) settings[i].configuration[cell][cell] = positions[i];
  }
  for (int i = 0; in_pairs && i < count; ++i) {
    for (const int index : rounds[i / 2 % rounds.size()])
      settings[i].Couple(device.couplers[index].a, device.couplers[index].b, i % 2 == 0 ? 1 : -1);
  }
  const double closed = std::min(kMostClosed, kClosedAtCell * device.CellCount() /
                                                  (2.0 * static_cast<double>(couplers.size())));
  for (const Coupler& coupler : in_pairs ? std::vector<Coupler>() : couplers) {
    const std::vector<int> states = Dealt({closed / 2, 1 - closed, closed / 2}, count, random);
    for (int i = 0; i < count; ++i) settings[i].Couple(coupler.a, coupler.b, states[i] - 1);
  }
  for (const Setting& setting : settings) plan.captures.push_back({setting, rest / count});
  return plan;
}

std::optional<std::vector<Estimate>> LockedSigmas(const Device& device, const Plan& plan,
                                                  const std::vector<std::string>& known,
                                                  int threads) {
  if (!WhyNoLock(device).empty()) return std::nullopt;
  if (device.circuit) return LockedCircuitSigmas(device, plan, known, threads);
  std::vector<LockedDataset> datasets;
  if (!CanLock(PlanningState(device), plan, &datasets) || datasets.empty()) return std::nullopt;
  const Device designed = PlanningState(device).device;
  ProblemOptions options{.threads = threads, .exact = true};
  for (const std::string& name : known) options.fixed.insert(FindParameter(device, name));
  const Setup setup = SetupWithFlaws({WithCoilsApart(designed, device)}, device,
                                     ConditionsOf(datasets), options, {.locked = true});
  Problem problem(DatasetsIn(datasets),
                  WithHeld(setup, [](const Unknown& one) { return one.PriorSigma() > 0; }));
  FitRecord record;
  ReportEstimates(problem, Uncertainty(problem), designed, options.fixed, record, false);
  std::erase_if(record.parameters, [&](const Estimate& one) {
    return std::ranges::any_of(setup.unknowns, [&](const Unknown& flaw) {
      return flaw.role == Unknown::Role::kFlaw && flaw.name == one.name;
    });
  });
  return record.parameters;
}

}  // namespace spu
