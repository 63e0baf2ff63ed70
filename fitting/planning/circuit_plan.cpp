#include "fitting/planning/circuit_plan.h"

#include <bit>
#include "fitting/data/spectra/welch_estimate.h"
#include "fitting/planning/plan_search.h"
#include "spu/base/indices.h"
#include "spu/board/circuit_values.h"
#include "spu/circuit/instants.h"
#include "spu/circuit/nodal.h"
#include "spu/readout/direct_paths.h"
#include "spu/readout/readout.h"
#include "spu/readout/safe_settings.h"
#include "spu/system/lowering.h"

namespace spu {
namespace {

/// The sigmas to expect are worked out in segments of this length.
constexpr int kForecastSegment = 2048;

/// The position of a knob that differs most from those that it has had. A code differs by its bits,
/// each of which has a switch of its own, and any other control by its value.
int LeastTried(const Knob& knob, int bits, const std::vector<int>& had, Random& random) {
  constexpr int kMostCandidates = 64;
  const auto likeness = [&](int position) {
    double sum = 0;
    for (const int other : had) {
      const auto differing = static_cast<uint64_t>(std::llround(knob.values[position]) ^
                                                   std::llround(knob.values[other]));
      sum += bits > 0 ? std::exp(-2.0 * std::popcount(differing) / bits)
                      : 1 / (1 + 4.0 * std::abs(position - other) / knob.Last());
    }
    return sum;
  };
  std::vector<int> candidates = random.Permutation(knob.Last() + 1);
  candidates.resize(std::min(knob.Last() + 1, kMostCandidates));
  return std::ranges::min(candidates, {}, likeness);
}

/// Moves each bias up or down, so far that the means stand out of the noise, if the readout has
/// room for that.
Setting WithBiases(const Device& circuit, const SettingSpace& space, const SafeSetting& safe,
                   Random& random) {
  constexpr double kMostSigmas = 8, kShrink = 0.6;
  Vector shares = Vector::NullaryExpr(std::ssize(space.Biases()), [&] {
    return (2 * random.Below(2) - 1) * random.Uniform(0.5, 1);
  });
  const Vector resting = RestingOutputs(ModelOf(circuit, safe.setting));
  for (bool least = false; !least; shares *= kShrink) {
    Setting setting = safe.setting;
    least = true;
    for (Index k = 0; k < shares.size(); ++k) {
      const Knob& bias = space.Biases()[k];
      const double steps = std::ceil(std::abs(shares[k]) * bias.Last());
      least &= steps == 1;
      setting.controls[bias.name] = bias.values[std::clamp(
          bias.rest + static_cast<int>(std::copysign(steps, shares[k])), 0, bias.Last())];
    }
    const double moved = (RestingOutputs(ModelOf(circuit, setting)) - resting).norm();
    if (!least && moved > kMostSigmas * std::sqrt(safe.covariance.trace())) continue;
    if (const auto kept = MadeSafe(circuit, setting)) return kept->setting;
  }
  return safe.setting;
}

}  // namespace

CircuitForecast::CircuitForecast(CircuitRequest request, const Setting& setting)
    : request_(std::move(request)) {
  constexpr double kUnstatedFloor = 1e-6;
  RequirePredictable(request_.device);
  AssumeBandwidths(request_.device, setting);
  state_ = DeviceState::Of(request_.device);
  const double loudest =
      VoltageCovariance(ObservedModel(state_.device, setting)).diagonal().maxCoeff();
  for (double& floor : state_.floors) floor = floor > 0 ? floor : kUnstatedFloor * loudest + 1e-60;
}

std::vector<SpectralDataset> CircuitForecast::DatasetsOf(
    const std::vector<PlannedCapture>& captures, int most_segment) const {
  const Device& device = state_.device;
  const int64_t period = NoisePeriodSamples(device);
  std::vector<SpectralDataset> datasets;
  for (PlannedCapture capture : captures) {
    if (period > 0) capture.samples = std::min(capture.samples, period);
    const int segment = std::min(
        most_segment, WelchEstimate::SegmentFor(
                          DecaySamples(ObservedModel(device, capture.setting)), capture.samples));
    if (segment == 0) continue;
    SpectralDataset dataset = PlannedDataset(capture, device.UsableChannels(), segment);
    dataset.bin_hz = device.sample_rate_hz / segment;
    dataset.record_samples = capture.samples;
    if (dataset.Size() > 0) datasets.push_back(std::move(dataset));
  }
  return datasets;
}

Plan PlanOfEveryControl(const Device& circuit, size_t captures) {
  const CautiousSettings cautious(circuit);
  const SettingSpace& space = cautious.Space();
  const std::vector<Knob>& knobs = space.Knobs();
  Random random({0, Purpose::kPlan});
  // The levels of the sources come last among the knobs, and stay at rest.
  const auto controls = static_cast<int>(
      std::ranges::count_if(knobs, [](const Knob& knob) { return !knob.name.empty(); }));
  Positions positions = space.Rest();
  Plan plan{{{cautious.Near(positions).setting, 1}}};
  std::vector<std::vector<int>> had(controls);
  while ((controls > 0 || !space.Biases().empty()) && plan.captures.size() < captures) {
    for (int k = 0; k < controls; ++k) {
      had[k].push_back(positions[k]);
      const Circuit& own = circuit.TheCircuit();
      positions[k] = LeastTried(knobs[k], own.controls[FindControl(own, knobs[k].name)].Bits(),
                                had[k], random);
    }
    // Where not all can move, those go first that have had to stay at rest the most. But a switch
    // that closes a link is judged only once that link's code is set, so codes come before
    // switches.
    constexpr int kMostOfSwitch = 2;
    std::vector<int> order = random.Permutation(controls);
    std::ranges::stable_sort(order, std::greater(), [&](int k) {
      return std::pair(knobs[k].Last() > kMostOfSwitch, std::ranges::count(had[k], knobs[k].rest));
    });
    const Positions wanted = positions;
    plan.captures.push_back(
        {WithBiases(circuit, space, cautious.Toward(positions, order), random), 1});
    // What was not safe is not asked for again at once.
    for (int k = 0; k < controls; ++k) {
      if (positions[k] != wanted[k]) had[k].push_back(wanted[k]);
    }
  }
  return plan;
}

CircuitRequest RequestWithKnown(const Device& circuit, const std::vector<std::string>& known) {
  FitOptions options;
  Device taken = circuit;
  for (const std::string& name : known) options.known[name] = TakeParameter(taken, name).Own(taken);
  return {circuit, options, true};
}

std::vector<Estimate> CircuitForecast::SigmasOf(Problem& problem) const {
  const Device& device = state_.device;
  const Vector sigmas = problem.Covariance().diagonal().cwiseSqrt();
  std::vector<Estimate> estimates;
  for (const Parameter& parameter : request_.free) {
    const double value = parameter.Own(device),
                 unit = parameter.Row().scaling == Scaling::kLinear ? 1 : std::abs(value);
    if (const int unknown = problem.IndexOf(parameter.Key()); unknown >= 0)
      estimates.push_back({parameter.Name(device), value, unit * sigmas[unknown]});
  }
  return estimates;
}

std::vector<Estimate> CircuitSigmas(const Device& circuit, const Plan& plan,
                                    const std::vector<std::string>& known, int threads) {
  const CircuitForecast forecast(RequestWithKnown(circuit, known), plan.captures[0].setting);
  const std::vector<SpectralDataset> datasets =
      forecast.DatasetsOf(plan.captures, kForecastSegment);
  if (datasets.empty()) return {};
  DeviceProblem problem(forecast.State(), datasets, forecast.Request().Options(threads));
  return forecast.SigmasOf(problem);
}

}  // namespace spu
