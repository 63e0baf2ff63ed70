#include "spu/netlist/network.h"

#include <algorithm>
#include <cmath>

#include "spu/base/connected_sets.h"
#include "spu/base/error.h"
#include "spu/base/text.h"

namespace spu {

Dual Network::MutualInductance(const Mutual& mutual) const {
  const Dual product = elements[mutual.first].value * elements[mutual.second].value;
  const double root = std::sqrt(product.value);
  return mutual.k * Chain(root, 0.5 / root, product);
}

std::string Network::NodeName(int node) const {
  if (node == Terminal::kGround) return "0";
  return node < std::ssize(node_names) ? node_names[node] : fmt::format("#{}", node);
}

std::optional<std::string> Network::NonlinearPart() const {
  if (!semiconductors.empty()) return semiconductors[0].name;
  for (const Element& element : elements) {
    if (element.formula) return element.name;
  }
  return std::nullopt;
}

bool Network::Mentions(std::string_view name) const {
  return std::any_of(elements.begin(), elements.end(), [&](const Element& element) {
    return element.formula && element.formula->Mentions(name);
  });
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
    for (const Terminal pin : part.pins) joined.Join(part.pins[0].node + 1, pin.node + 1);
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
