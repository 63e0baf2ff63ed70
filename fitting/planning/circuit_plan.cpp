#include "fitting/planning/circuit_plan.h"

#include <bit>
#include "fitting/data/spectra/welch_estimate.h"
#include "fitting/planning/plan_search.h"
#include "spu/base/indices.h"
#include "spu/base/notices.h"
#include "spu/base/parallel.h"
#include "spu/board/circuit_values.h"
#include "spu/circuit/instants.h"
#include "spu/circuit/nodal.h"
#include "spu/linalg/dense.h"
#include "spu/readout/direct_paths.h"
#include "spu/readout/readout.h"
#include "spu/readout/safe_settings.h"
#include "spu/system/lowering.h"

namespace spu {
namespace {

/// Settings are compared in short segments. The sigmas to expect need longer ones.
constexpr int kSearchSegment = 128, kForecastSegment = 2048;
/// A fit's plan has a capture for so many values, within these bounds.
constexpr int64_t kValuesForCapture = 4, kFewestFitCaptures = 4, kMostFitCaptures = 16;
/// For each capture, so many settings are drawn, and then so many made from the best one.
constexpr int kDrawnForCapture = 3, kCrossedForCapture = 2;

/// Greedy Bayesian design: each capture is the one that takes most off the present variances.
class CircuitPlanner {
 public:
  CircuitPlanner(const Device& circuit, int threads)
      : cautious_(circuit),
        forecast_({circuit, {}, true}, cautious_.Space().At(cautious_.Space().Rest())),
        threads_(threads) {}

  Plan Search(int64_t samples) {
    const SettingSpace& space = cautious_.Space();
    const auto values = std::ssize(forecast_.Request().free);
    const int64_t captures =
        space.Knobs().empty()
            ? 1
            : std::min(std::clamp(values / kValuesForCapture, kFewestFitCaptures, kMostFitCaptures),
                       samples / kLeastPlannedSamples);
    each_ = samples / captures;
    std::vector<Positions> drawn = {space.Rest()};
    while (captures > 1 && std::ssize(drawn) < kDrawnForCapture * captures)
      drawn.push_back(space.Drawn(random_, true));
    Add(drawn);
    covariance_ = Matrix::Identity(pool_[0].information.rows(), pool_[0].information.rows());
    Plan plan;
    while (std::ssize(plan.captures) < captures) {
      ReportProgress("planning",
                     static_cast<double>(plan.captures.size()) / static_cast<double>(captures));
      if (captures > 1) Add(Crossed(Best().positions));
      const Trial& best = Best();
      covariance_ = After(best);
      plan.captures.push_back({best.setting, each_});
    }
    ReportProgress("planning", 1);
    return plan;
  }

 private:
  struct Trial {
    Positions positions;
    Setting setting;
    /// By the values and then the floors, each in units of its prior's sigma.
    Matrix information;
  };

  void Add(const std::vector<Positions>& drawn) {
    const size_t first = pool_.size();
    pool_.resize(first + drawn.size());
    ParallelFor(std::ssize(drawn), threads_, [&](int64_t i) {
      Trial& trial = pool_[first + i];
      trial.positions = drawn[i];
      trial.setting = cautious_.Near(trial.positions).setting;
      const std::vector<SpectralDataset> datasets =
          forecast_.DatasetsOf({{trial.setting, each_}}, kSearchSegment);
      DeviceProblem problem(forecast_.State(), datasets, forecast_.Request().Options(1));
      Vector units = problem.PriorInformation().cwiseSqrt().cwiseInverse().cwiseMin(1);
      // Every setting must have the same unit for a floor.
      for (int k = static_cast<int>(problem.Free().size()); k < units.size(); ++k)
        units[k] = 100 * problem.Value(k);
      trial.information = units.asDiagonal() * problem.Information() * units.asDiagonal();
    });
  }

  /// Each takes some of its knobs from a random setting.
  std::vector<Positions> Crossed(const Positions& best) {
    constexpr double kReplacedShare = 0.25;
    std::vector<Positions> crossed(kCrossedForCapture, best);
    for (Positions& one : crossed) {
      const Positions other = cautious_.Space().Drawn(random_, true);
      for (size_t i = 0; i < one.size(); ++i)
        one[i] = random_.Uniform() < kReplacedShare ? other[i] : one[i];
    }
    return crossed;
  }

  Matrix After(const Trial& trial) const {
    return Symmetrized(Solve(Matrix::Identity(covariance_.rows(), covariance_.rows()) +
                                 Product(covariance_, trial.information),
                             covariance_));
  }

  /// That which leaves the least product of the values' variances.
  const Trial& Best() const {
    const Index values = std::ssize(forecast_.Request().free);
    Vector left(pool_.size());
    ParallelFor(left.size(), threads_, [&](int64_t i) {
      left[i] = After(pool_[i]).diagonal().head(values).cwiseMax(1e-30).array().log().sum();
    });
    return pool_[std::min_element(left.begin(), left.end()) - left.begin()];
  }

  CautiousSettings cautious_;
  CircuitForecast forecast_;
  int threads_;
  int64_t each_ = 0;
  std::vector<Trial> pool_;
  Matrix covariance_;
  Random random_{StreamKey{0, Purpose::kPlan}};
};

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

Plan SearchCircuitPlan(const Device& circuit, int64_t samples, int threads) {
  return CircuitPlanner(circuit, threads).Search(samples);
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
