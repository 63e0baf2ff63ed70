#include "spu/pages/answer_json.h"

#include "spu/apps/fidelity.h"

namespace spu {
namespace {

Json ListOf(const Vector& values) { return std::vector<double>(values.begin(), values.end()); }

Json NullUnlessFinite(double value) { return std::isfinite(value) ? Json(value) : Json(); }

Json Joined(Json first, const Json& second) {
  first.update(second);
  return first;
}

Json KeysOf(const Fidelity& fidelity, const Resolution& resolution) {
  return Joined(ToJson(fidelity),
                {{"swamped", resolution.swamped},
                 {"too_short", resolution.too_short},
                 {"samples_needed", NullUnlessFinite(resolution.samples_needed)}});
}

double ShareOfSampling(const CovarianceEstimate& estimate) {
  return estimate.sigma.isZero(0) ? 0 : estimate.sigma.stableNorm() / estimate.value.stableNorm();
}

double LargestDifference(const Vector& a, const Vector& b) {
  return (a - b).lpNorm<Eigen::Infinity>();
}

}  // namespace

Json ToJson(const Fidelity& fidelity) {
  Json json = {
      {"reached", fidelity.reached},           {"predicted_error", fidelity.predicted_error},
      {"fit_error", fidelity.fit_error},       {"steps", fidelity.steps},
      {"scaled_error", fidelity.scaled_error}, {"mismatch", fidelity.mismatch},
      {"passive", fidelity.passive},           {"missed", Json::array()}};
  json.update({{"excess_kurtosis", fidelity.excess_kurtosis},
               {"lowest_level", fidelity.lowest_level},
               {"tone_share", fidelity.tone_share},
               {"for_another_device", fidelity.for_another_device},
               {"fit_failed", fidelity.fit_failed},
               {"device_time_s", fidelity.device_time_s}});
  if (!fidelity.large_signal.empty()) json["large_signal"] = fidelity.large_signal;
  if (fidelity.error_before_adapting)
    json["error_before_adapting"] = *fidelity.error_before_adapting;
  for (const MissedEntry& entry : fidelity.missed) {
    json["missed"].push_back({{"row", entry.row},
                              {"column", entry.column},
                              {"wanted", entry.wanted},
                              {"reached", entry.reached}});
  }
  return json;
}

Json ToJson(const Compilation& compiled, double error) {
  Json json = ToJson(FidelityOf(compiled));
  json.erase("device_time_s");
  return Joined(json, {{"sampling_variance", compiled.sampling_variance},
                       {"samples_needed", NullUnlessFinite(compiled.SamplesFor(error))}});
}

Json ToJson(const SampleResult& sampling) {
  Json json = ToJson(sampling.fidelity);
  if (sampling.covariance_error) json["covariance_error"] = *sampling.covariance_error;
  json["measured_kurtosis"] = ListOf(sampling.measured_kurtosis);
  return json;
}

Json ToJson(const Inversion& inversion) {
  return Joined({{"error", inversion.error},
                 {"sampling_error", ShareOfSampling(inversion.inverse)},
                 {"normal_equations", inversion.normal_equations}},
                KeysOf(inversion.inverse.fidelity, inversion.resolution));
}

Json ToJson(const LogDeterminant& result) {
  const Estimate& found = result.device;
  return Joined(
      {{"log_determinant",
        {{"value", found.value}, {"sigma", found.sigma}, {"systematic", found.systematic}}},
       {"digital", result.digital},
       {"normal_equations", result.normal_equations},
       {"points", result.points}},
      KeysOf(result.fidelity, result.resolution));
}

Json ToJson(const MatrixAnswer& answer) {
  return Joined({{"error", answer.error}, {"sampling_error", ShareOfSampling(answer.device)}},
                KeysOf(answer.device.fidelity, answer.resolution));
}

Json ToJson(const Solution& solution) {
  Json worst = ToJson(solution.fidelity);
  worst.erase("device_time_s");
  return {{"residual", solution.residual},
          {"converged", solution.converged},
          {"normal_equations", solution.normal_equations},
          {"blocks", solution.blocks},
          {"iterations", solution.iterations},
          {"digital_iterations", solution.digital_iterations},
          {"diagonal_iterations", solution.diagonal_iterations},
          {"plain_iterations", solution.plain_iterations},
          {"device_time_s", solution.fidelity.device_time_s},
          {"worst_block", worst}};
}

Json ToJson(const MeanSolution& solution) {
  return {{"residual", solution.residual},
          {"converged", solution.converged},
          {"normal_equations", solution.normal_equations},
          {"residuals", solution.residuals},
          {"captures", solution.captures},
          {"device_time_s", solution.device_time_s}};
}

Json ToJson(const Regression& fit) {
  Json json = KeysOf(fit.fidelity, fit.resolution);
  for (const auto& column : VectorsOf(fit)) json[column.first] = ListOf(column.second);
  return json;
}

Json ToJson(const GaussianProcess& process) {
  return Joined(
      KeysOf(process.fidelity, process.resolution),
      {{"mean_difference", LargestDifference(process.device.mean, process.digital.mean)},
       {"sigma_difference", LargestDifference(process.device.sigma, process.digital.sigma)},
       {"mean_error", ListOf(process.mean_error)},
       {"sigma_error", ListOf(process.sigma_error)}});
}

Json ToJson(const SngpResult& result) {
  return Joined(ToJson(result.fidelity),
                {{"training_accuracy", result.training_accuracy},
                 {"probability_difference",
                  LargestDifference(result.device.probability, result.digital.probability)}});
}

NamedVectors VectorsOf(const Regression& fit) {
  return {{"device", fit.device},
          {"digital", fit.digital},
          {"sigma", fit.sigma},
          {"systematic", fit.systematic},
          {"standard_error", fit.standard_error}};
}

NamedVectors VectorsOf(const GaussianProcess& process) {
  return {{"device_mean", process.device.mean},   {"digital_mean", process.digital.mean},
          {"device_sigma", process.device.sigma}, {"digital_sigma", process.digital.sigma},
          {"mean_error", process.mean_error},     {"sigma_error", process.sigma_error}};
}

NamedVectors VectorsOf(const SngpResult& result) {
  return {{"device_probability", result.device.probability},
          {"digital_probability", result.digital.probability},
          {"device_uncertainty", result.device.uncertainty},
          {"digital_uncertainty", result.digital.uncertainty},
          {"probability_error", result.device.probability_error}};
}

}  // namespace spu
