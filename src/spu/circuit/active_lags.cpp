#include "spu/circuit/active_lags.h"

#include <algorithm>

#include "spu/circuit/sampled_process.h"
#include "spu/linalg/exponential.h"
#include "spu/linalg/lyapunov.h"

namespace spu {
namespace {

/// With more capacitors and inductors than this, the sparse nodal equations are quicker.
constexpr int kMostStores = 48;
/// Taking off a record's mean bends a mode whose time constant is over this share of the record.
constexpr double kSlowShareOfRecord = 0.005;
/// White noise that reaches an output directly is counted up to this many sample rates, and must be
/// below this share of its variance.
constexpr double kDirectRates = 1e5, kNegligibleDirect = 1e-6;

bool IsSmallAndWhite(const Model& model) {
  const auto stores = [](const Element& one) {
    return one.kind == Element::Kind::kCapacitor || one.kind == Element::Kind::kInductor;
  };
  return model.of_netlist && model.chip_clock_hz == 0 && !model.HasSlopedSource() &&
         model.SampledAtFrames() && !model.network.HasTransfers() &&
         std::ranges::count_if(model.network.elements, stores) <= kMostStores;
}

/// The derivative of each number's logarithm.
template <typename Owner>
Vector LogSlopes(const std::vector<Owner>& owners, Dual Owner::*number, ParameterKey parameter) {
  return Vector::NullaryExpr(std::ssize(owners), [&](Index i) {
    const Dual& own = owners[i].*number;
    return own.value == 0 ? 0 : own.By(parameter) / own.value;
  });
}

}  // namespace

std::optional<std::vector<Matrix>> LagsOfStateSpace(const Model& model,
                                                    const std::vector<ParameterKey>& parameters,
                                                    int lags, int64_t record_samples) {
  const auto bends_source = [&](ParameterKey key) {
    return std::ranges::any_of(model.sources,
                               [&](const Source& one) { return one.slope.By(key) != 0; });
  };
  if (!IsSmallAndWhite(model) || std::ranges::any_of(parameters, bends_source)) return std::nullopt;
  const auto systems = ReduceWithDerivatives(model, parameters);
  if (!systems) return std::nullopt;
  // Time is in samples from here on. White noise has half of its one-sided density.
  const LinearSystem& system = systems->front();
  const double step_s = 1 / model.sample_rate_hz;
  const Vector amplitudes = Vector::NullaryExpr(std::ssize(model.sources), [&](Index j) {
    return std::sqrt(model.sources[j].power.value * model.sources[j].level * step_s / 2);
  });
  const Vector gains = Vector::NullaryExpr(std::ssize(model.outputs),
                                           [&](Index i) { return model.outputs[i].gain.value; });
  const Matrix drift = step_s * system.drift, input = system.input * amplitudes.asDiagonal();
  const LyapunovSolver lyapunov(drift);
  if (record_samples > 0 && lyapunov.Poles().cwiseAbs().minCoeff() * kSlowShareOfRecord *
                                    static_cast<double>(record_samples) <
                                1)
    return std::nullopt;
  const Matrix covariance = lyapunov.Solve(ProductTransposed(input, input));
  const Vector direct = (system.direct * amplitudes.asDiagonal() / step_s).rowwise().squaredNorm();
  if ((kDirectRates * direct.array() >
       kNegligibleDirect * Congruence(system.output, covariance).diagonal().array().abs())
          .any())
    return std::nullopt;

  const Exponential step(drift);
  const SampledProcess process{step.Value(), covariance, gains.asDiagonal() * system.output};
  std::vector<SampledProcess> changes;
  for (size_t p = 0; p < parameters.size(); ++p) {
    const LinearSystem& moved = (*systems)[p + 1];
    const Matrix d_drift = step_s * moved.drift;
    const Matrix d_input =
        moved.input * amplitudes.asDiagonal() +
        input * (LogSlopes(model.sources, &Source::power, parameters[p]) / 2).asDiagonal();
    const Matrix half = Product(d_drift, covariance) + ProductTransposed(d_input, input);
    changes.push_back(
        {d_drift.isZero(0) ? d_drift : step.Derivative(d_drift),
         lyapunov.Solve(half + half.transpose()),
         gains.asDiagonal() * moved.output +
             LogSlopes(model.outputs, &Output::gain, parameters[p]).asDiagonal() * process.output});
  }
  return process.AutocovarianceAndDerivatives(lags, changes);
}

}  // namespace spu
