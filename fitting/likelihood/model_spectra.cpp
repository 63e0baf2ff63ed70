#include "fitting/likelihood/model_spectra.h"

#include <limits>
#include <memory>

#include "fitting/likelihood/welch_estimate.h"
#include "fitting/likelihood/whittle.h"
#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/interrupt.h"
#include "spu/circuit/active_lags.h"
#include "spu/circuit/sampled_model.h"
#include "spu/circuit/sampling.h"
#include "spu/circuit/source_shapes.h"
#include "spu/readout/pickup.h"
#include "spu/readout/readout.h"
#include "spu/spice/sweep.h"

namespace spu {
namespace {

using Kind = Parameter::Kind;

std::vector<ParameterKey> KeysOf(const std::vector<Parameter>& parameters) {
  std::vector<ParameterKey> keys;
  keys.reserve(parameters.size());
  for (const Parameter& parameter : parameters) keys.push_back(parameter.Key());
  return keys;
}

/// The response of a view's channels, from the nodal equations or from ngspice.
class ViewResponse {
 public:
  ViewResponse(Model model, const Device& device, const View& view,
               const std::vector<Parameter>& parameters, SpiceWorkers* spice) {
    models_.push_back(std::move(model));
    const bool sampled = view.segment > 0 || view.aliased;
    const Band sloped = sampled ? SlopedBand(device.sample_rate_hz, view.trapezoid_steps > 0)
                                : Band{0, std::numeric_limits<double>::infinity()};
    if (spice == nullptr) {
      response_ = std::make_unique<NodalResponse>(models_[0], KeysOf(parameters), sloped);
      return;
    }
    // An operating point is found less exactly than a linear circuit is solved.
    const double step = models_[0].network.NonlinearPart() ? 1e-5 : 1e-6;
    for (const Parameter& parameter : parameters) {
      Device moved = device;
      parameter.In(moved) -= step * parameter.AsDual(device).By(parameter.Key());
      models_.push_back(ObservedModel(moved, view.setting, view.channels, view.unread));
    }
    const Band swept =
        sampled ? SweptBand(models_[0])
                : Band{view.frequency_hz.minCoeff() / 1.2, view.frequency_hz.maxCoeff() * 1.2};
    response_ = std::make_unique<SpiceResponse>(*spice, models_, step, swept, sloped);
  }

  Response& operator*() const { return *response_; }

 private:
  std::vector<Model> models_;
  std::unique_ptr<Response> response_;
};

/// A derivative of the state space costs the cube of the states, and so the sixth power of the
/// cells that lossy couplers join. Beyond both of these, the nodal equations are quicker.
constexpr Index kManyChannels = 12, kManyStates = 100;

/// Adds the derivatives of a view's autocovariance, from the nodal equations.
void AddNodalDerivatives(const Model& model, const View& view, int lags,
                         const std::vector<Parameter>& parameters, std::vector<Matrix>& all) {
  // The integral keeps every spectrum at every frequency, which for all at once takes gigabytes.
  constexpr Index kAtOnce = 100;
  for (Index first = 0; first < std::ssize(parameters); first += kAtOnce) {
    const Index end = std::min(first + kAtOnce, std::ssize(parameters));
    NodalResponse response(model, KeysOf({parameters.begin() + first, parameters.begin() + end}),
                           SlopedBand(model.sample_rate_hz, view.trapezoid_steps > 0));
    std::vector<Matrix> some = Autocovariances(response, lags, {view.trapezoid_steps});
    std::move(some.begin() + 1, some.end(), std::back_inserter(all));
  }
}

std::vector<Matrix> SpectraOfAnalyser(const Device& device, const View& view,
                                      const std::vector<Parameter>& parameters,
                                      SpiceWorkers* spice) {
  const ViewResponse response(ObservedModel(device, view.setting, view.channels, view.unread),
                              device, view, parameters, spice);
  std::vector<Matrix> all;
  for (const ComplexMatrix& densities :
       Densities(*response, view.frequency_hz(view.bins), view.aliased)) {
    Matrix& packed = all.emplace_back(densities.rows(), densities.cols());
    for (Index k = 0; k < packed.cols(); ++k)
      packed.col(k) = Pack(densities.col(k).reshaped(view.Size(), view.Size()));
    packed *= device.sample_rate_hz / 2;
  }
  return all;
}

}  // namespace

DeviceState DeviceState::Of(const Device& device) {
  DeviceState state{device, {}};
  for (int channel = 0; channel < device.ChannelCount(); ++channel)
    state.floors.push_back(device.ReadoutFloor(channel));
  return state;
}

std::vector<Matrix> ModelAutocovariances(const Device& device, const View& view, int lags,
                                         const std::vector<Parameter>& parameters,
                                         SpiceWorkers* spice) {
  Model model = ObservedModel(device, view.setting, view.channels, view.unread);
  const bool fits_delay =
      std::any_of(parameters.begin(), parameters.end(),
                  [](const Parameter& one) { return one.kind == Kind::kDelay; });
  if (spice == nullptr && !fits_delay && !view.filtered && view.trapezoid_steps == 0) {
    if (auto lagged = LagsOfStateSpace(model, KeysOf(parameters), lags, view.record_samples))
      return std::move(*lagged);
  }
  if (spice != nullptr || fits_delay || !model.passive_board || !model.stages.empty() ||
      !model.SampledAtFrames() || view.filtered) {
    const ViewResponse response(std::move(model), device, view, parameters, spice);
    return Autocovariances(*response, lags,
                           {view.trapezoid_steps, view.record_samples, view.filtered});
  }
  // Most passive boards have few states, and their derivatives are several times quicker to find.
  const SampledModel sampled(model, view.trapezoid_steps, SampledModel::Keeps::kEveryNode);
  if (view.Size() > kManyChannels && sampled.Process().transition.rows() > kManyStates &&
      model.Sources(true).empty()) {
    std::vector<Matrix> all = {sampled.Process().Autocovariance(lags)};
    AddNodalDerivatives(model, view, lags, parameters, all);
    return all;
  }
  std::vector<SampledProcess> changes;
  changes.reserve(parameters.size());
  for (const Parameter& parameter : parameters) {
    CheckInterrupt();
    changes.push_back(sampled.Derivative(parameter.Key()));
  }
  return sampled.Process().AutocovarianceAndDerivatives(lags, changes);
}

std::vector<Matrix> ModelSpectra(const DeviceState& state, const View& view,
                                 const std::vector<Parameter>& parameters, SpiceWorkers* spice) {
  if (view.RateHz(state.device) != state.device.sample_rate_hz) {
    DeviceState at_its_rate = state;
    at_its_rate.device.sample_rate_hz = view.rate_hz;
    return ModelSpectra(at_its_rate, view, parameters, spice);
  }
  std::vector<Matrix> all =
      view.segment > 0 ? ModelAutocovariances(state.device, view, view.segment, parameters, spice)
                       : SpectraOfAnalyser(state.device, view, parameters, spice);
  for (Matrix& one : all) {
    CheckInterrupt();
    if (view.segment > 0) one = WelchEstimate::For(view.segment).Expected(one, view.bins);
  }
  for (Index i = 0; i < view.Size(); ++i) {
    all[0].row(view.Row(i)).array() += state.floors[view.Floor(i)];
    const double corner_hz = state.device.ReadoutOf(view.channels[i]).flicker_hz;
    for (Index k = 0; corner_hz > 0 && k < all[0].cols(); ++k)
      all[0](view.Row(i), k) += state.device.ReadoutFloor(view.channels[i]) * corner_hz *
                                FlickerShape(view.Hz(k), state.device.sample_rate_hz);
    if (view.padding.size() > 0) all[0].row(view.Row(i)) += view.padding.row(i);
  }
  return all;
}

double WhittleCost(const DeviceState& state, const View& view) {
  try {
    if (const auto term = Whittle(view, ModelSpectra(state, view), false)) return term->cost;
  } catch (const InputError&) {
    // An unstable or unsolvable guess explains nothing.
  }
  return std::numeric_limits<double>::infinity();
}

}  // namespace spu
