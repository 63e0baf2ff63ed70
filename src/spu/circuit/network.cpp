#include "spu/circuit/network.h"

#include <map>
#include <numbers>
#include <unordered_map>

#include "spu/base/connected_sets.h"
#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/text.h"
#include "spu/circuit/library.h"
#include "spu/linalg/dense.h"

namespace spu {
namespace {

using Kind = Part::Kind;

class Flattener {
 public:
  explicit Flattener(const Circuit& circuit) {
    nets_["0"] = {};
    for (const Port& port : circuit.ports) Attach(port.net);
    network_.ports = network_.nodes;
    for (const Section& section : circuit.sections) {
      for (const Part& part : section.parts) Add(part);
    }
  }

  Network Take() { return std::move(network_); }

 private:
  Terminal Attach(const std::string& net) {
    const auto placed = nets_.try_emplace(net, Terminal{network_.nodes});
    if (placed.second) ++network_.nodes;
    return placed.first->second;
  }

  void AddElement(Kind kind, const std::string& from, const std::string& to,
                  const PartValue& value) {
    network_.elements.push_back({kind, Attach(from), Attach(to), value.value, value.source});
  }

  void Add(const Part& part) {
    if (part.kind == Kind::kUser) {
      network_.opaque.push_back({part, {}});
      for (const std::string& pin : part.pins)
        network_.opaque.back().terminals.push_back(Attach(pin));
    } else if (part.kind != Kind::kLibrary) {
      AddElement(part.kind, part.pins[0], part.pins[1], part.values[0]);
    } else if (part.subcircuit == "spu_transformer_ideal") {
      // Elaborate names a secondary's nets only after its transformer.
      const Terminal primary = Attach(part.pins[0]);
      nets_[part.pins[1]] = primary;
      nets_[part.pins[2]] = {primary.node, primary.node < 0 ? 1 : -primary.sign};
    } else {
      Expand(part);
    }
  }

  void Expand(const Part& part) {
    const Subcircuit& subcircuit = FindSubcircuit(part.subcircuit);
    const auto net = [&](const std::string& name) {
      const int pin = PositionOf(subcircuit.pins, name);
      return pin >= 0 ? part.pins[pin] : name == "0" ? name : part.name + "." + name;
    };
    const auto value = [&](const std::string& name) -> const PartValue& {
      for (const PartValue& given : part.values) {
        if (given.name == name) return given;
      }
      Fail("{} is not given its {}", part.subcircuit, name);
    };
    std::map<std::string, int> inductors;
    for (const std::vector<std::string>& card : subcircuit.cards) {
      const char letter = card[0][0];
      if (letter == 'x') {
        Part inner{Kind::kLibrary, part.name + "." + card[0], card.back(), {}, part.values};
        for (size_t i = 1; i + 1 < card.size(); ++i) inner.pins.push_back(net(card[i]));
        Add(inner);
      } else if (letter == 'k') {
        const PartValue& k = value(card[3]);
        network_.mutuals.push_back(
            {inductors.at(card[1]), inductors.at(card[2]), k.value, k.source});
      } else {
        if (letter == 'l') inductors[card[0]] = static_cast<int>(network_.elements.size());
        const Kind kind = letter == 'l'   ? Kind::kInductor
                          : letter == 'c' ? Kind::kCapacitor
                                          : Kind::kResistor;
        AddElement(kind, net(card[1]), net(card[2]), value(card[3]));
      }
    }
  }

  Network network_;
  std::unordered_map<std::string, Terminal> nets_;
};

template <typename Visit>
void ForEachNode(Network& network, const Visit& visit) {
  const auto attached = [&](Terminal& terminal) {
    if (terminal.node != Terminal::kGround) visit(terminal.node);
  };
  for (Element& element : network.elements) {
    attached(element.from);
    attached(element.to);
  }
  for (OpaquePart& part : network.opaque) {
    for (Terminal& terminal : part.terminals) attached(terminal);
  }
}

/// Removes the elements with a loose end, such as an unused winding. Returns whether there were
/// any.
bool RemoveLooseEnds(Network& network) {
  std::vector<int> uses(network.nodes);
  ForEachNode(network, [&](int node) { ++uses[node]; });
  const auto loose = [&](Terminal end) { return end.node >= network.ports && uses[end.node] == 1; };
  std::vector<Element> kept;
  std::vector<int> moved_to;
  for (const Element& element : network.elements) {
    const bool idle = loose(element.from) || loose(element.to) || element.from == element.to;
    moved_to.push_back(idle ? -1 : static_cast<int>(kept.size()));
    if (!idle) kept.push_back(element);
  }
  for (Mutual& mutual : network.mutuals) {
    mutual.first = moved_to[mutual.first];
    mutual.second = moved_to[mutual.second];
  }
  std::erase_if(network.mutuals, [](const Mutual& one) { return one.first < 0 || one.second < 0; });
  std::swap(network.elements, kept);
  return kept.size() != network.elements.size();
}

void Renumber(Network& network) {
  std::vector<int> numbers = Indices(network.ports);
  numbers.resize(network.nodes, -1);
  network.nodes = network.ports;
  ForEachNode(network, [&](int& node) {
    if (numbers[node] < 0) numbers[node] = network.nodes++;
    node = numbers[node];
  });
}

/// Adds weight · u vᵀ, where u and v pick the voltages across two elements.
void AddOuter(const Element& first, const Element& second, double weight, Matrix& into) {
  for (const Terminal row : {first.from, Terminal{first.to.node, -first.to.sign}}) {
    for (const Terminal column : {second.from, Terminal{second.to.node, -second.to.sign}}) {
      if (row.node < 0 || column.node < 0) continue;
      into(row.node, column.node) += weight * row.sign * column.sign;
    }
  }
}

/// Stamps each transformer's windings, or with a parameter their derivative by its logarithm.
void StampWindings(const Network& network, const std::vector<int>& windings,
                   const Parameter* parameter, Matrix& into) {
  const auto size = std::ssize(windings);
  Matrix inductance = Matrix::Zero(size, size), change = inductance;
  for (int i = 0; i < size; ++i) inductance(i, i) = network.elements[windings[i]].value;
  for (const Mutual& mutual : network.mutuals) {
    const int i = PositionOf(windings, mutual.first), j = PositionOf(windings, mutual.second);
    if (i < 0) continue;
    inductance(i, j) = inductance(j, i) = mutual.k * std::sqrt(inductance(i, i) * inductance(j, j));
    if (parameter != nullptr && mutual.source == *parameter) {
      change(i, j) = change(j, i) = inductance(i, j);
    }
  }
  Matrix weights = Inverse(inductance);
  if (parameter != nullptr) {
    if (network.elements[windings[0]].source == *parameter) change = inductance;
    weights = -Congruence(weights, change);
  }
  for (int i = 0; i < size; ++i) {
    for (int j = 0; j < size; ++j) {
      AddOuter(network.elements[windings[i]], network.elements[windings[j]], weights(i, j), into);
    }
  }
}

[[noreturn]] void RefuseSubcircuit(const std::string& name) {
  Refuse(
      "the native model cannot look into the SPICE subcircuit '{}': use --engine spice or "
      "--model spice, or the effective device that `spu fit` gives for a nominal device "
      "without models",
      Printable(name));
}

NodalMatrices StampAll(const Network& network, const Parameter* parameter) {
  if (!network.opaque.empty()) RefuseSubcircuit(network.opaque[0].part.subcircuit);
  const Matrix zero = Matrix::Zero(network.nodes, network.nodes);
  NodalMatrices nodal{zero, zero, zero};
  std::vector<bool> wound(network.elements.size());
  if (!network.mutuals.empty()) {
    std::vector<std::pair<int, int>> links;
    links.reserve(network.mutuals.size());
    for (const Mutual& mutual : network.mutuals) links.emplace_back(mutual.first, mutual.second);
    for (const auto& windings : ConnectedSets(static_cast<int>(wound.size()), links)) {
      if (windings.size() == 1) continue;
      for (const int winding : windings) wound[winding] = true;
      StampWindings(network, windings, parameter, nodal.inverse_inductance);
    }
  }
  for (size_t i = 0; i < wound.size(); ++i) {
    const Element& element = network.elements[i];
    if (wound[i] || (parameter != nullptr && element.source != *parameter)) continue;
    if (element.kind == Kind::kCapacitor) {
      AddOuter(element, element, element.value, nodal.capacitance);
    } else {
      AddOuter(element, element, (parameter != nullptr ? -1 : 1) / element.value,
               element.kind == Kind::kResistor ? nodal.conductance : nodal.inverse_inductance);
    }
  }
  return nodal;
}

}  // namespace

Network Flatten(const Circuit& circuit) {
  Network network = Flattener(circuit).Take();
  while (RemoveLooseEnds(network)) {
  }
  Renumber(network);
  return network;
}

void RequireNative(const Device& device) {
  if (!device.models.empty()) RefuseSubcircuit(device.models[0].subcircuit);
}

NodalMatrices Stamp(const Network& network) { return StampAll(network, nullptr); }

NodalMatrices StampDerivative(const Network& network, const Parameter& parameter) {
  return StampAll(network, &parameter);
}

ComplexMatrix Impedance(const Circuit& circuit, double frequency_hz) {
  const Network network = Flatten(circuit);
  const NodalMatrices nodal = Stamp(network);
  const double omega = 2 * std::numbers::pi * frequency_hz;
  ComplexMatrix admittance(network.nodes, network.nodes);
  admittance.real() = nodal.conductance;
  admittance.imag() = omega * nodal.capacitance - nodal.inverse_inductance / omega;
  return SolveComplex(admittance, ComplexMatrix::Identity(network.nodes, network.ports))
      .topRows(network.ports);
}

}  // namespace spu
