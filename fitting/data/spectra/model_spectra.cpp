#include "fitting/data/spectra/model_spectra.h"

#include "fitting/data/spectra/welch_estimate.h"
#include "spu/base/interrupt.h"
#include "spu/circuit/active_lags.h"
#include "spu/circuit/sampled_model.h"
#include "spu/circuit/sampling.h"
#include "spu/circuit/source_shapes.h"
#include "spu/readout/pickup.h"
#include "spu/spice/sweep.h"

namespace spu {
namespace {

/// Gives `work` the response of a dataset's channels, from the nodal equations or from ngspice. It
/// returns a value, and then that value's derivatives.
template <typename Work>
std::vector<Matrix> FromResponse(const State& state, Model model, const SpectralDataset& dataset,
                                 const std::vector<ParameterKey>& keys, const Work& work) {
  const bool sampled = dataset.segment > 0 || dataset.aliased;
  const Band sloped = sampled ? SlopedBand(model.sample_rate_hz, dataset.trapezoid_steps > 0)
                              : Band{0, std::numeric_limits<double>::infinity()};
  if (state.system->spice == nullptr) {
    NodalResponse response(model, keys, sloped);
    return work(response);
  }
  // An operating point is found less exactly than a linear circuit is solved.
  const double step = model.large_signal ? 1e-5 : 1e-6;
  std::vector<Model> models = {std::move(model)};
  std::vector<double> distances;
  for (const ParameterKey key : keys) {
    Values moved = state.values;
    distances.push_back(state.system->Nudge(key, step, moved));
    models.push_back(state.system->At(moved, dataset));
  }
  const Band swept =
      sampled ? SweptBand(models[0])
              : Band{dataset.frequency_hz.minCoeff() / 1.2, dataset.frequency_hz.maxCoeff() * 1.2};
  SpiceResponse response(*state.system->spice, models, step, swept, sloped);
  std::vector<Matrix> all = work(response);
  // That response takes each model to lie one step below the first.
  for (size_t p = 0; p < keys.size(); ++p) all[1 + p] *= -step / distances[p];
  return all;
}

/// A derivative of the state space costs the cube of the states, and so the sixth power of the
/// cells that lossy couplers join. Beyond both of these, the nodal equations are quicker.
constexpr Index kManyChannels = 12, kManyStates = 100;

/// By the integral of the response over frequency.
std::vector<Matrix> IntegratedLags(const State& state, const Model& model,
                                   const SpectralDataset& dataset, int lags,
                                   const std::vector<ParameterKey>& keys) {
  // The integral keeps every spectrum at every frequency, which for all at once takes gigabytes.
  constexpr Index kAtOnce = 100;
  std::vector<Matrix> all;
  for (Index first = 0; first == 0 || first < std::ssize(keys); first += kAtOnce) {
    const std::vector some(keys.begin() + first,
                           keys.begin() + std::min(first + kAtOnce, std::ssize(keys)));
    std::vector<Matrix> found = FromResponse(state, model, dataset, some, [&](Response& response) {
      return Autocovariances(
          response, lags,
          {dataset.trapezoid_steps, dataset.record_samples, dataset.filtered, dataset.rough});
    });
    std::move(found.begin() + (first == 0 ? 0 : 1), found.end(), std::back_inserter(all));
  }
  return all;
}

std::vector<Matrix> SpectraOfAnalyser(const State& state, const SpectralDataset& dataset,
                                      const std::vector<ParameterKey>& keys) {
  return FromResponse(
      state, state.system->At(state.values, dataset), dataset, keys, [&](Response& response) {
        std::vector<Matrix> all;
        for (const ComplexMatrix& densities :
             Densities(response, dataset.frequency_hz(dataset.bins), dataset.aliased)) {
          Matrix& packed = all.emplace_back(densities.rows(), densities.cols());
          for (Index k = 0; k < packed.cols(); ++k)
            packed.col(k) = Pack(densities.col(k).reshaped(dataset.Size(), dataset.Size()));
          packed *= dataset.RateHz(*state.system) / 2;
        }
        return all;
      });
}

/// Of the system alone, whose keys these all are.
std::vector<Matrix> SpectraOfSystem(const State& state, const SpectralDataset& dataset,
                                    const std::vector<ParameterKey>& keys) {
  if (dataset.segment == 0) return SpectraOfAnalyser(state, dataset, keys);
  std::vector<Matrix> all = ModelAutocovariances(state, dataset, dataset.segment, keys);
  for (Matrix& one : all) {
    CheckInterrupt();
    one = WelchEstimate::For(dataset.segment).Expected(one, dataset.bins);
  }
  return all;
}

}  // namespace

std::vector<Matrix> ModelAutocovariances(const State& state, const SpectralDataset& dataset,
                                         int lags, const std::vector<ParameterKey>& keys) {
  const Model model = state.system->At(state.values, dataset);
  const bool fits_delay = std::ranges::any_of(model.outputs, [&](const Output& output) {
    return std::ranges::any_of(keys, [&](ParameterKey key) { return output.delay_s.By(key) != 0; });
  });
  if (state.system->spice != nullptr || fits_delay || dataset.filtered)
    return IntegratedLags(state, model, dataset, lags, keys);
  if (dataset.trapezoid_steps == 0) {
    if (auto lagged = LagsOfStateSpace(model, keys, lags, dataset.record_samples))
      return std::move(*lagged);
  }
  if (!model.passive_board || !model.stages.empty() || !model.SampledAtFrames() ||
      model.supply_share.value != 0)
    return IntegratedLags(state, model, dataset, lags, keys);

  // Most passive boards have few states, and their derivatives are several times quicker to find.
  const SampledModel sampled(model, dataset.trapezoid_steps, SampledModel::Keeps::kEveryNode);
  if (!keys.empty() && dataset.Size() > kManyChannels &&
      sampled.Process().transition.rows() > kManyStates && model.Sources(true).empty()) {
    std::vector<Matrix> all = IntegratedLags(state, model, dataset, lags, keys);
    all[0] = sampled.Process().Autocovariance(lags);
    return all;
  }
  std::vector<SampledProcess> changes;
  changes.reserve(keys.size());
  for (const ParameterKey key : keys) {
    CheckInterrupt();
    changes.push_back(sampled.Derivative(key));
  }
  return sampled.Process().AutocovarianceAndDerivatives(lags, changes);
}

double FloorOf(const State& state, const SpectralDataset& dataset, Index position) {
  return state.ValueOr(dataset.Floor(position),
                       state.system->instruments.floors[dataset.channels[position]]);
}

std::vector<Matrix> ModelSpectra(const State& state, const SpectralDataset& dataset,
                                 const std::vector<ParameterKey>& keys) {
  const Instruments& instruments = state.system->instruments;
  const double rate_hz = dataset.RateHz(*state.system);
  std::vector<ParameterKey> of_system = keys;
  std::erase_if(of_system, IsOwnKey);
  std::vector<Matrix> all = SpectraOfSystem(state, dataset, of_system);

  const ParameterKey droop = DroopKey(dataset.first_floor);
  const Vector squares =
      dataset.Aliased() ? Vector() : (dataset.Frequencies() * 2 / rate_hz).cwiseAbs2().eval();
  if (const double size = state.ValueOr(droop, 0); size != 0 && !dataset.Aliased()) {
    for (Matrix& one : all) one *= (-size * squares).array().exp().matrix().asDiagonal();
  }
  const auto stated_flicker = [&](int channel) {
    return instruments.floors[channel] * instruments.flicker_hz[channel];
  };
  // A floor's 1/f part, for a corner of 1 Hz.
  Eigen::RowVectorXd shape = Eigen::RowVectorXd::Zero(all[0].cols());
  if (dataset.corner_sigma_hz > 0 || std::ranges::any_of(dataset.channels, stated_flicker))
    shape = dataset.Frequencies().unaryExpr([&](double hz) { return FlickerShape(hz, rate_hz); });
  const auto corner = [&](Index i) { return state.ValueOr(dataset.Corner(i), 0); };
  for (Index p = 0; p < std::ssize(keys); ++p) {
    if (!IsOwnKey(keys[p])) continue;
    Matrix change = keys[p] == droop ? Matrix(-all[0] * squares.asDiagonal()) : Matrix(0 * all[0]);
    for (Index i = 0; i < dataset.Size(); ++i) {
      if (keys[p] == dataset.Floor(i)) change.row(dataset.Row(i)) = 1 + corner(i) * shape.array();
      if (keys[p] == dataset.Corner(i))
        change.row(dataset.Row(i)) = FloorOf(state, dataset, i) * shape;
    }
    all.insert(all.begin() + 1 + p, std::move(change));
  }

  for (Index i = 0; i < dataset.Size(); ++i) {
    auto own = all[0].row(dataset.Row(i));
    const double floor = FloorOf(state, dataset, i);
    own.array() +=
        floor + (floor * corner(i) + stated_flicker(dataset.channels[i])) * shape.array();
    if (dataset.loading.size() > 0) own += dataset.loading.row(i);
  }
  return all;
}

double WhittleCost(const State& state, const SpectralDataset& dataset) {
  // An unstable or unsolvable guess explains nothing.
  const auto term =
      UnlessFails([&] { return dataset.Evaluate(state, {}, false); }).value_or(std::nullopt);
  return term && std::isfinite(term->cost) ? term->cost : std::numeric_limits<double>::infinity();
}

}  // namespace spu
