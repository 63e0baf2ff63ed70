#include "spu/circuit/model.h"

#include <algorithm>

#include "spu/base/indices.h"
#include "spu/base/text.h"
#include "spu/board/circuit_values.h"
#include "spu/circuit/flatten.h"

namespace spu {
namespace {

using Kind = Parameter::Kind;

constexpr double kBoltzmann = 1.380649e-23;

bool IsPassive(const Element& element) {
  return !element.IsSource() && !element.formula && element.value.value > 0;
}

void AddBoard(const Device& device, const Setting& setting, const std::vector<int>& cells,
              Model& model) {
  model.network = Flatten(Elaborate(device, setting, cells));
  for (int node = 0; node < std::ssize(cells); ++node) {
    const int cell = cells[node];
    model.sources.push_back({CellName(cell),
                             {},
                             {node},
                             -1,
                             4 * Parameter{Kind::kKappa0, cell}.AsDual(device),
                             0,
                             setting.noise[cell],
                             cell,
                             device.noise_source.has_value()});
    model.outputs.push_back({{node}, {}});
  }
  const Network& network = model.network;
  const auto leaks = [](const Mutual& mutual) { return std::abs(mutual.k.value) < 1; };
  model.passive_board = network.semiconductors.empty() &&
                        std::all_of(network.elements.begin(), network.elements.end(), IsPassive) &&
                        std::all_of(network.mutuals.begin(), network.mutuals.end(), leaks);
}

void AddCircuit(const Device& device, const Setting& setting, const std::vector<int>& probes,
                Model& model) {
  const Circuit& circuit = device.TheCircuit();
  model.of_netlist = true;
  model.network = Expand(*circuit.netlist, OverridesOf(device, setting));
  const Network& network = model.network;
  for (int i = 0; i < std::ssize(circuit.sources); ++i) {
    const int index = FindSource(network, circuit.sources[i].name);
    const Element& element = network.elements[index];
    const Dual density = Parameter{Kind::kDensity, i}.AsDual(device);
    model.sources.push_back({element.name, element.from, element.to,
                             element.kind == Element::Kind::kVoltage ? index : -1,
                             density * density, Parameter{Kind::kSlope, i}.AsDual(device),
                             setting.Level(i), i, circuit.sources[i].fpga});
  }
  for (const Element& element : network.elements) {
    if (element.kelvin == 0) continue;
    model.sources.push_back({element.name, element.from, element.to, -1,
                             4 * kBoltzmann * element.kelvin / element.value});
  }
  for (const int index : probes) {
    const Probe& probe = circuit.probes[index];
    model.outputs.push_back({FindNode(network, probe.node), FindNode(network, probe.against)});
  }
}

/// Every kind of part is in use when the couplers are closed.
Network WithEveryPart(const Device& device) {
  if (device.circuit) return ModelOf(device, {}).network;
  Setting setting = Setting::Uncoupled(device, 0);
  if (!device.couplers.empty()) setting.Couple(device.couplers[0].a, device.couplers[0].b, 1);
  return device.models.empty() ? Network() : ModelOf(device, setting).network;
}

}  // namespace

std::vector<Source> Model::Sources(bool chips) const {
  std::vector<Source> some = sources;
  std::erase_if(some, [&](const Source& source) { return source.chips != chips; });
  return some;
}

bool Model::HasSlopedSource() const {
  return std::any_of(sources.begin(), sources.end(),
                     [](const Source& source) { return source.slope.value != 0; });
}

Model ModelOf(const Device& device, const Setting& setting, const std::vector<int>& channels) {
  Model model;
  model.sample_rate_hz = device.sample_rate_hz;
  (device.circuit ? AddCircuit : AddBoard)(device, setting, channels, model);
  const auto plays_chips = [](const Source& source) { return source.chips; };
  if (device.noise_source && std::any_of(model.sources.begin(), model.sources.end(), plays_chips)) {
    model.chips_per_sample = device.ChipsPerSample();
    model.chip_filter_hz = device.noise_source->filter_hz;
  }
  return model;
}

Model ModelOf(const Device& device, const Setting& setting) {
  setting.ValidateFor(device);
  return ModelOf(device, setting, Indices(device.ChannelCount()));
}

bool IsNonlinear(const Device& device) { return WithEveryPart(device).NonlinearPart().has_value(); }

void RequireNative(const Device& device) { RequireLinear(WithEveryPart(device)); }

void RequireLinear(const Network& network) {
  const std::optional<std::string> part = network.NonlinearPart();
  if (!part) return;
  Refuse(
      "{} is not linear, so only ngspice can work it out: simulate with --engine spice, and fit "
      "with --model spice",
      Printable(*part));
}

}  // namespace spu
