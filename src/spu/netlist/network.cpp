#include "spu/netlist/network.h"

#include <algorithm>
#include <cmath>
#include <map>
#include <tuple>

#include "spu/base/connected_sets.h"
#include "spu/base/error.h"
#include "spu/base/text.h"

namespace spu {

Dual Network::MutualInductance(const Mutual& mutual) const {
  const Dual product = elements[mutual.first].value * elements[mutual.second].value;
  const double root = std::sqrt(product.value);
  return mutual.k * Chain(root, 0.5 / root, product);
}

Terminal Network::AddNode(std::string name) {
  if (std::ssize(node_names) == nodes) node_names.push_back(std::move(name));
  return AddNode();
}

int AddControl(const Control& control, std::vector<Control>& controls) {
  const auto same = std::ranges::find_if(controls, [&](const Control& one) {
    return one.plus == control.plus && one.minus == control.minus && one.through == control.through;
  });
  const auto position = static_cast<int>(same - controls.begin());
  if (same == controls.end()) controls.push_back(control);
  return position;
}

std::string Network::NodeName(int node) const {
  if (node == Terminal::kGround) return "0";
  return node < std::ssize(node_names) ? node_names[node] : fmt::format("#{}", node);
}

bool Network::IsPlain() const {
  return semiconductors.empty() &&
         std::ranges::none_of(elements, [](const Element& one) { return one.formula.has_value(); });
}

bool Network::HasTransfers() const {
  return std::ranges::any_of(elements, [](const Element& element) {
    return std::ranges::any_of(element.controls,
                               [](const Control& control) { return control.transfer != nullptr; });
  });
}

bool Network::Mentions(std::string_view name) const {
  return std::any_of(elements.begin(), elements.end(), [&](const Element& element) {
    return element.formula && element.formula->Mentions(name);
  });
}

void MergeParallel(Network& network) {
  std::vector<bool> coupled(network.elements.size());
  for (const Mutual& mutual : network.mutuals)
    coupled[mutual.first] = coupled[mutual.second] = true;
  for (const Element& element : network.elements) {
    for (const Control& control : element.controls) {
      if (control.through >= 0) return;
    }
  }
  if (!network.IsPlain()) return;
  std::vector<Element> kept;
  std::vector<int> moved_to;
  std::map<std::tuple<Element::Kind, Terminal, Terminal>, int> first;
  for (Element& element : network.elements) {
    int at = static_cast<int>(kept.size());
    if ((element.kind == Element::Kind::kResistor || element.kind == Element::Kind::kInductor) &&
        !coupled[moved_to.size()])
      at = first.try_emplace({element.kind, element.from, element.to}, at).first->second;
    moved_to.push_back(at);
    if (at == std::ssize(kept)) {
      kept.push_back(std::move(element));
    } else {
      kept[at].value = 1 / (1 / kept[at].value + 1 / element.value);
    }
  }
  network.elements = std::move(kept);
  for (Mutual& mutual : network.mutuals)
    mutual = {moved_to[mutual.first], moved_to[mutual.second], mutual.k};
}

std::vector<int> NodesThatTrapCharge(const Network& network) {
  DisjointSets conducting(network.nodes + 1);
  for (const Element& element : network.elements) {
    const bool open = element.kind == Element::Kind::kCapacitor ||
                      (element.kind == Element::Kind::kCurrent && element.controls.empty());
    if (!open) conducting.Join(element.from.node + 1, element.to.node + 1);
  }
  for (const Semiconductor& part : network.semiconductors) {
    for (size_t k = 1; k < part.pins.size() && part.opaque; ++k) {
      const bool is_gate = part.letter == 'm' && k == 1;
      if (!is_gate) conducting.Join(part.pins[0].node + 1, part.pins[k].node + 1);
    }
  }
  std::vector<int> nodes;
  for (int node = 0; node < network.nodes; ++node) {
    if (conducting.Join(0, node + 1)) nodes.push_back(node);
  }
  return nodes;
}

int LoopsThatTrapFlux(const Network& network) {
  DisjointSets shorted(network.nodes + 1);
  int loops = 0;
  for (const Element& element : network.elements) {
    const bool is_short = element.kind == Element::Kind::kInductor ||
                          (element.kind == Element::Kind::kVoltage && element.controls.empty());
    const bool inverted = element.from.sign < 0 || element.to.sign < 0;
    if (is_short && !inverted && !shorted.Join(element.from.node + 1, element.to.node + 1)) ++loops;
  }
  return loops;
}

void CheckWiring(const Network& network) {
  // Ground is member 0 of these sets, and node k is member k + 1.
  DisjointSets joined(network.nodes + 1), held(network.nodes + 1);
  for (const Element& element : network.elements) {
    const int from = element.from.node + 1, to = element.to.node + 1;
    // A controlled current may stand for a resistor, so only a fixed one is sure to tie nothing.
    const bool open = element.kind == Element::Kind::kCurrent && element.controls.empty();
    if (!open) joined.Join(from, to);
    const bool fixed = element.kind == Element::Kind::kVoltage && element.controls.empty();
    if (fixed && !held.Join(from, to)) {
      Refuse("{} closes a loop of voltage sources and shorts, between the nodes {} and {}",
             Printable(element.name), Printable(network.NodeName(element.from.node)),
             Printable(network.NodeName(element.to.node)));
    }
  }
  for (const Semiconductor& part : network.semiconductors) {
    for (size_t k = 1; k < part.pins.size() && part.opaque; ++k)
      joined.Join(part.pins[0].node + 1, part.pins[k].node + 1);
  }
  std::vector<std::string> floating;
  for (int node = 0; node < network.nodes; ++node) {
    if (joined.First(node + 1) != 0) floating.push_back(network.NodeName(node));
  }
  if (floating.empty()) return;
  Refuse("{} floating, as no element leads from there to ground, which is node 0 or GND",
         floating.size() == 1 ? "the node " + Printable(floating[0]) + " is"
                              : "the nodes " + Listed(floating) + " are");
}

}  // namespace spu
