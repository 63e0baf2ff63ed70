#include "fitting/device/device_problem.h"

#include <set>

#include "fitting/device/gauge.h"
#include "spu/base/indices.h"
#include "spu/board/circuit_values.h"
#include "spu/board/flaws.h"
#include "spu/system/lowering.h"

namespace spu {
namespace {

Datasets DatasetsFor(const std::vector<SpectralDataset>& spectra, const ProblemOptions& options) {
  Datasets datasets = options.coarse ? CoarseDatasets(spectra) : DatasetsIn(spectra);
  datasets.insert(datasets.end(), options.traces.begin(), options.traces.end());
  return datasets;
}

bool HasItsScale(const GaugeGroup& group, const ProblemOptions& options) {
  const auto is_held = [&](const Parameter& parameter) {
    return options.fixed.contains(parameter) ||
           std::ranges::any_of(options.anchors, [&](const Anchor& anchor) {
             return PositionOf(anchor.keys, parameter.Key()) >= 0;
           });
  };
  return std::ranges::any_of(group.parameters, is_held) ||
         std::ranges::any_of(group.cells,
                             [&](int cell) { return options.swept_cells.contains(cell); });
}

}  // namespace

DeviceState DeviceState::Of(const Device& device) {
  DeviceState state{device};
  for (int channel = 0; channel < device.ChannelCount(); ++channel)
    state.floors.push_back(device.ReadoutFloor(channel));
  return state;
}

State DeviceState::Lowered() const {
  State state{SystemOf(device, spice), own};
  for (int floor = 0; floor < std::ssize(floors); ++floor)
    state.values[FloorKey(floor)] = floors[floor];
  return state;
}

DeviceState DeviceState::Raised(const State& state) {
  DeviceState raised{Raise(*state.system, state.values),
                     {},
                     state.system->spice,
                     {state.values.begin(), state.values.lower_bound(0)}};
  while (auto floor = raised.own.extract(FloorKey(static_cast<int>(raised.floors.size()))))
    raised.floors.push_back(floor.mapped());
  return raised;
}

Unknown UnknownOf(const Parameter& parameter, const Device& device, bool exact) {
  // A step of a flaw that is varied by its value, in its typical sizes.
  constexpr double kTypicalSizesInStep = 10;
  Unknown unknown{.key = parameter.Key(),
                  .start = parameter.Own(device),
                  .scaling = ScalingOf(device, parameter),
                  .name = parameter.Name(device),
                  .range = parameter.Row().range};
  const double size = TypicalSize(device, parameter);
  if (unknown.scaling == Scaling::kLinear) {
    unknown.unit = size > 0 ? kTypicalSizesInStep * size : 1;
    unknown.bounded = !exact;
  } else if (exact && parameter.kind == Parameter::Kind::kBandwidth) {
    unknown.scaling = Scaling::kReciprocal;
  } else if (exact && device.transformer && parameter.Row().unit == "H") {
    // The data fix the sum of the inverses of a cell's inductor and its transformers.
    unknown.scaling = Scaling::kReciprocal;
    unknown.bounded = true;
  }
  return unknown;
}

Setup SetupOf(const DeviceState& state, const std::vector<Condition>& conditions,
              const ProblemOptions& options) {
  const Device& device = state.device;
  Setup setup{state.Lowered(),
              {},
              options.anchors,
              {options.iterations, options.threads, options.close_enough}};
  for (int floor = 0; options.coarse && floor < std::ssize(state.floors); ++floor)
    setup.start.values[FloorKey(floor)] = std::abs(state.floors[floor]);

  std::set<Parameter> free(options.extras.begin(), options.extras.end());
  for (const GaugeGroup& group : GaugeGroups(device, conditions)) {
    free.insert(group.parameters.begin(), group.parameters.end());
    if (InductorSetsScale(device) || HasItsScale(group, options)) continue;
    Anchor& anchor = setup.anchors.emplace_back(
        Anchor{{}, SigmaOfScale(group, device, options.capacitor_sigma)});
    for (const Parameter& parameter : group.parameters) {
      if (parameter.kind == Parameter::Kind::kBank) anchor.keys.push_back(parameter.Key());
    }
  }
  for (const Parameter& parameter : free) {
    Unknown unknown = UnknownOf(parameter, device, options.exact);
    const bool linear = unknown.scaling == Scaling::kLinear;
    if (options.fixed.contains(parameter) || (!linear && unknown.start == 0)) continue;
    if (const auto prior = options.priors.find(parameter); prior != options.priors.end())
      unknown.prior = {prior->second.centre, prior->second.sigma * unknown.unit,
                       linear ? 1.0 : 0.0};
    setup.unknowns.push_back(std::move(unknown));
  }
  return setup;
}

DeviceProblem::DeviceProblem(const DeviceState& start, const std::vector<SpectralDataset>& spectra,
                             const ProblemOptions& options)
    : Problem(DatasetsFor(spectra, options), SetupOf(start, ConditionsOf(spectra), options)) {
  for (const Unknown& unknown : Unknowns()) {
    if (unknown.key >= 0) free_.push_back(Parameter::OfKey(unknown.key));
  }
}

}  // namespace spu
