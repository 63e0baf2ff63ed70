#include "spu/board/circuit_losses.h"

#include <algorithm>
#include <set>

#include "spu/base/pi.h"
#include "spu/base/text.h"
#include "spu/board/circuit_values.h"

namespace spu {
namespace {

using Kind = Parameter::Kind;

bool Stores(const NamedValue& value) {
  return value.kind == NamedValue::Kind::kCapacitor || value.kind == NamedValue::Kind::kInductor;
}

}  // namespace

void ListLosses(Device& circuit) {
  Circuit& own = circuit.TheCircuit();
  std::vector<NamedValue> values;
  const Network network = Expand(*own.netlist, OverridesOf(circuit), &values);
  std::set<std::string> listed;
  for (const PartLosses& one : own.losses) listed.insert(Lower(one.part));
  for (const NamedValue& value : values) {
    if (Stores(value) && value.value > 0 && std::isfinite(value.value) &&
        !listed.contains(Lower(value.name)) && ModelAround(own, values, value.name).empty())
      own.losses.push_back({value.name});
  }
  std::set<int> passed;
  for (const Stray& stray : own.strays) passed.insert(FindNode(network, stray.node).node);
  for (const Probe& probe : own.probes) passed.insert(FindNode(network, probe.node).node);
  // A capacitor does nothing across a source that holds its node against ground.
  for (const Element& element : network.elements) {
    if (element.kind == Element::Kind::kVoltage && std::min(element.from, element.to).node < 0)
      passed.insert(std::max(element.from, element.to).node);
  }
  for (int node = 0; node < std::ssize(network.node_names); ++node) {
    const std::string& name = network.node_names[node];
    if (!passed.contains(node) && name.find('.') == std::string::npos) own.strays.push_back({name});
  }
}

bool IsCoil(const PartLosses& losses) {
  return Lower(losses.part.substr(losses.part.rfind('.') + 1)).starts_with('l');
}

double ReactanceOf(const Device& circuit, int index, double hz) {
  const PartLosses& losses = circuit.TheCircuit().losses[index];
  const std::vector<NamedValue> values = NamedValues(circuit);
  const NamedValue* value = FindValue(values, losses.part);
  if (value == nullptr || value->value == 0) return 0;
  const double product = kTwoPi * hz * std::abs(value->value);
  return IsCoil(losses) ? product : 1 / product;
}

LossyPart::Losses LossesOf(const Device& circuit, int index) {
  const auto number = [&](Kind kind) { return Parameter{kind, index}.AsDual(circuit); };
  return {number(Kind::kPartOhm), number(Kind::kPartLossAngle), number(Kind::kPartFarad),
          circuit.loss_band.low_hz, circuit.loss_band.high_hz};
}

int LossyElement(const Network& network, const PartLosses& losses) {
  const std::string name = Lower(losses.part);
  const auto found = std::ranges::find_if(network.elements, [&](const Element& one) {
    return one.name.size() == name.size() && Lower(one.name) == name && !one.formula &&
           !one.IsSource() && one.value.value > 0;
  });
  return found == network.elements.end() ? -1 : static_cast<int>(found - network.elements.begin());
}

void AddLossesAndStrays(const Device& circuit, Network& network) {
  const Circuit& own = circuit.TheCircuit();
  for (int i = 0; i < std::ssize(own.losses); ++i) {
    const int element = own.losses[i].Absent() ? -1 : LossyElement(network, own.losses[i]);
    if (element >= 0) AddLosses(element, LossesOf(circuit, i), network);
  }
  for (int i = 0; i < std::ssize(own.strays); ++i) {
    if (own.strays[i].capacitance_f == 0) continue;
    network.elements.push_back({Element::Kind::kCapacitor,
                                FindNode(network, own.strays[i].node),
                                {},
                                Parameter{Kind::kStrayFarad, i}.AsDual(circuit)});
  }
}

void ValidateLosses(const Device& circuit, const Network& network) {
  const Circuit& own = circuit.TheCircuit();
  const std::vector<NamedValue> values =
      own.losses.empty() ? std::vector<NamedValue>() : NamedValues(circuit);
  std::set<std::string> parts;
  for (const PartLosses& one : own.losses) {
    const NamedValue* value = FindValue(values, one.part);
    if (value == nullptr || !Stores(*value))
      Refuse("losses[{}]: the netlist has no coil or capacitor '{}'", parts.size(),
             Printable(one.part));
    if (!parts.insert(Lower(one.part)).second)
      Refuse("losses: '{}' is listed twice", Printable(one.part));
  }
  std::set<int> nodes;
  for (const Stray& stray : own.strays) {
    At(fmt::format("strays[{}]", nodes.size()), [&] {
      const int node = FindNode(network, stray.node).node;
      if (node < 0 || stray.node.find('.') != std::string::npos)
        Refuse("'{}' is ground, or lies inside a subcircuit", Printable(stray.node));
      if (!nodes.insert(node).second) Refuse("'{}' is listed twice", Printable(stray.node));
    });
  }
}

}  // namespace spu
