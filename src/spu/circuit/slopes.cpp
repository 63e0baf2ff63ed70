#include "spu/circuit/slopes.h"

#include "spu/base/indices.h"

namespace spu {

ModelSlopes::ModelSlopes(const Model& model, const NodalEquations& equations,
                         const std::vector<ParameterKey>& parameters)
    : parameter_count(std::ssize(parameters)) {
  const auto note = [&](const Dual& number, double per, Index item, std::vector<Slope>& slopes) {
    for (const auto& slope : number.slopes) {
      const int parameter = PositionOf(parameters, slope.first);
      if (parameter >= 0 && slope.second != 0)
        slopes.push_back({item, parameter, slope.second / per});
    }
  };
  for (Index k = 0; k < std::ssize(equations.Terms()); ++k)
    note(equations.Terms()[k].weight, 1, k, of_terms);
  for (Index i = 0; i < std::ssize(model.outputs); ++i) {
    note(model.outputs[i].gain, model.outputs[i].gain.value, i, of_gains);
    note(model.outputs[i].delay_s, 1, i, of_delays);
  }
  note(model.supply_share, 1, 0, of_supply);
  for (Index j = 0; j < std::ssize(model.sources); ++j) {
    const Source& source = model.sources[j];
    note(source.power, source.power.value, j, of_powers);
    note(source.slope, 1, j, of_slopes);
    if (source.chips || source.idle_pin)
      note(source.filter_hz, source.filter_hz.value, j, of_filters);
    note(source.lead_s, 1, j, of_leads);
  }
}

}  // namespace spu
