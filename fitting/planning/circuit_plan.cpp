#include "fitting/planning/circuit_plan.h"

#include "fitting/data/spectra/welch_estimate.h"
#include "fitting/planning/plan_search.h"
#include "spu/board/circuit_values.h"
#include "spu/circuit/instants.h"
#include "spu/readout/direct_paths.h"
#include "spu/readout/readout.h"
#include "spu/readout/safe_settings.h"
#include "spu/system/lowering.h"

namespace spu {
namespace {

/// The sigmas to expect are worked out in segments of this length.
constexpr int kForecastSegment = 2048;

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
