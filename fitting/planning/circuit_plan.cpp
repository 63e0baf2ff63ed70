#include "fitting/planning/circuit_plan.h"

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
constexpr int kDiagnosisCaptures = 8;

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

/// How widely the controls vary over some settings. Each counts less the more it already does.
double Variety(const SettingSpace& space, const std::vector<Positions>& settings) {
  double spread = 0;
  for (size_t k = 0; k < space.Knobs().size(); ++k) {
    const Vector shares = Vector::NullaryExpr(std::ssize(settings), [&](Index i) {
      return static_cast<double>(settings[i][k]) / space.Knobs()[k].Last();
    });
    spread += std::sqrt((shares.array() - shares.mean()).matrix().norm());
  }
  return spread;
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

Plan PlanOfEveryControl(const Device& circuit) {
  constexpr int kDrawn = 6 * kDiagnosisCaptures;
  const CautiousSettings cautious(circuit);
  const SettingSpace& space = cautious.Space();
  Random random({0, Purpose::kPlan});
  std::vector<Positions> chosen = {space.Rest()}, drawn;
  const bool varies =
      !space.Biases().empty() || (!space.Knobs().empty() && !space.Knobs()[0].name.empty());
  while (varies && drawn.size() < kDrawn) {
    drawn.push_back(space.Drawn(random, false));
    cautious.Near(drawn.back());
  }
  while (varies && chosen.size() < kDiagnosisCaptures) {
    const auto spread_with = [&](const Positions& one) {
      std::vector<Positions> all = chosen;
      all.push_back(one);
      return Variety(space, all);
    };
    chosen.push_back(*std::ranges::max_element(drawn, {}, spread_with));
  }
  Plan plan;
  for (Positions& positions : chosen) {
    const SafeSetting safe = cautious.Near(positions);
    plan.captures.push_back(
        {plan.captures.empty() ? safe.setting : WithBiases(circuit, space, safe, random), 1});
  }
  return plan;
}

std::vector<Estimate> CircuitSigmas(const Device& circuit, const Plan& plan,
                                    const std::vector<std::string>& known, int threads) {
  FitOptions options;
  Device taken = circuit;
  for (const std::string& name : known) options.known[name] = TakeParameter(taken, name).Own(taken);
  const CircuitForecast forecast({circuit, options, true}, plan.captures[0].setting);
  const std::vector<SpectralDataset> datasets =
      forecast.DatasetsOf(plan.captures, kForecastSegment);
  if (datasets.empty()) return {};
  const Device& device = forecast.State().device;
  DeviceProblem problem(forecast.State(), datasets, forecast.Request().Options(threads));
  const Vector sigmas = problem.Covariance().diagonal().cwiseSqrt();
  std::vector<Estimate> estimates;
  for (const Parameter& parameter : forecast.Request().free) {
    const double value = parameter.Own(device),
                 unit = parameter.Row().scaling == Scaling::kLinear ? 1 : std::abs(value);
    if (const int variable = PositionOf(problem.Free(), parameter); variable >= 0)
      estimates.push_back({parameter.Name(device), value, unit * sigmas[variable]});
  }
  return estimates;
}

}  // namespace spu
