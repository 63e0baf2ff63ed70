#include "fitting/device/gauge.h"

#include <set>

#include "spu/base/connected_sets.h"
#include "spu/base/indices.h"

namespace spu {

std::vector<Parameter> ParametersOfCells(const Device& device, const Setting& setting,
                                         const std::vector<int>& cells) {
  std::vector<Parameter> parameters;
  using Kind = Parameter::Kind;
  const PartModel* inductor = device.Model(PartModel::Role::kInductor);
  for (const int cell : cells) {
    if (inductor == nullptr || !inductor->value_parameter.empty())
      parameters.push_back({Kind::kInductance, cell});
    parameters.push_back({Kind::kResistance, cell});
    parameters.push_back({Kind::kBank, cell, setting.Bank(cell)});
    if (setting.noise[cell] > 0) parameters.push_back({Kind::kKappa0, cell});
  }
  for (int index = 0; index < device.CouplerCount(); ++index) {
    const Coupler& coupler = device.couplers[index];
    if (setting.Polarity(coupler) == 0 || PositionOf(cells, coupler.a) < 0) continue;
    parameters.push_back({Kind::kCouplerCapacitance, index});
    parameters.push_back({Kind::kCouplerResistance, index});
  }
  // A value of 0 that is fitted by its logarithm is no part of the model.
  std::erase_if(parameters, [&](const Parameter& one) { return one.Own(device) == 0; });
  return parameters;
}

std::vector<Parameter> Excited(const Device& device, const Condition& condition) {
  if (device.circuit) return {};
  std::vector<std::pair<int, int>> links;
  for (const Coupler& coupler : device.couplers) {
    if (condition.setting.Polarity(coupler) != 0) links.emplace_back(coupler.a, coupler.b);
  }
  std::vector<int> driven;
  for (const std::vector<int>& cells : ConnectedSets(device.CellCount(), links)) {
    if (!ThoseRead(condition.channels, cells).empty() &&
        std::any_of(cells.begin(), cells.end(),
                    [&](int cell) { return condition.setting.noise[cell] > 0; }))
      driven.insert(driven.end(), cells.begin(), cells.end());
  }
  return ParametersOfCells(device, condition.setting, driven);
}

std::vector<GaugeGroup> GaugeGroups(const Device& device,
                                    const std::vector<Condition>& conditions) {
  if (device.circuit) return {};
  std::vector<std::pair<int, int>> links;
  std::set<Parameter> parameters;
  for (const Condition& condition : conditions) {
    for (const Coupler& coupler : device.couplers) {
      if (condition.setting.Polarity(coupler) != 0 &&
          !ThoseRead(condition.channels, {coupler.a, coupler.b}).empty())
        links.emplace_back(coupler.a, coupler.b);
    }
    for (const Parameter& parameter : Excited(device, condition)) parameters.insert(parameter);
  }
  std::vector<GaugeGroup> groups;
  for (const std::vector<int>& cells : ConnectedSets(device.CellCount(), links)) {
    GaugeGroup group{cells, {}};
    for (const Parameter& parameter : parameters) {
      const int cell = parameter.OfCoupler() ? device.couplers[parameter.index].a : parameter.index;
      if (PositionOf(cells, cell) >= 0) group.parameters.push_back(parameter);
    }
    if (!group.parameters.empty()) groups.push_back(group);
  }
  return groups;
}

bool InductorSetsScale(const Device& device) {
  const PartModel* inductor = device.Model(PartModel::Role::kInductor);
  return inductor != nullptr && inductor->value_parameter.empty();
}

void Rescale(const GaugeGroup& group, double scale, Device& device) {
  for (const Parameter& parameter : group.parameters)
    parameter.In(device) *= std::pow(scale, parameter.ScalePower());
}

double LogScale(const GaugeGroup& group, const Device& device, const Device& nominal) {
  double sum = 0, count = 0;
  for (const Parameter& parameter : group.parameters) {
    if (parameter.kind != Parameter::Kind::kBank) continue;
    sum += std::log(parameter.Effective(device) / parameter.Effective(nominal));
    ++count;
  }
  return sum / count;
}

double SigmaOfScale(const GaugeGroup& group, const Device& device, double of_capacitor) {
  // By each cell's capacitor: the derivative of the sum of the logarithms by its own.
  std::map<std::pair<int, int>, double> slopes;
  double count = 0;
  for (const Parameter& parameter : group.parameters) {
    if (parameter.kind != Parameter::Kind::kBank) continue;
    ++count;
    const Cell& cell = device.cells[parameter.index];
    const std::vector<double>& farads = cell.capacitance_f;
    if (cell.SwitchCount() == 0) {
      slopes[{parameter.index, parameter.bank}] = 1;
      continue;
    }
    // One capacitor is always there, and each switch adds another.
    slopes[{parameter.index, 0}] += farads[0] / farads[parameter.bank];
    for (int single = 1; single <= parameter.bank; single *= 2) {
      if ((parameter.bank & single) != 0)
        slopes[{parameter.index, single}] += (farads[single] - farads[0]) / farads[parameter.bank];
    }
  }
  double squares = 0;
  for (const auto& entry : slopes) squares += entry.second * entry.second;
  return of_capacitor * std::sqrt(squares) / count;
}

}  // namespace spu
