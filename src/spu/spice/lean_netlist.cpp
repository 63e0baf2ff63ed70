#include "spu/spice/lean_netlist.h"

#include <fmt/format.h>

#include <map>
#include <numbers>
#include <set>
#include <tuple>

#include "spu/circuit/library.h"
#include "spu/circuit/network.h"
#include "spu/spice/cards.h"

namespace spu {

std::string LeanCards(const Circuit& circuit, const std::string& prefix) {
  const Network network = Flatten(circuit);
  std::set<int> inverted, wound;
  const auto net = [&](Terminal terminal) {
    if (terminal.node == Terminal::kGround) return std::string("0");
    if (terminal.sign < 0) inverted.insert(terminal.node);
    return fmt::format("{}{}{}", prefix, terminal.node, terminal.sign < 0 ? "n" : "");
  };
  std::string text;
  const auto add = [&](Part::Kind kind, const std::string& name, Terminal from, Terminal to,
                       double value) {
    text += Card({kind, prefix + name, "", {net(from), net(to)}, {{"", value, {}}}}, ExactNumber);
  };
  for (const Mutual& mutual : network.mutuals) {
    wound.insert({mutual.first, mutual.second});
    text += fmt::format("k{0}{1}_{2} l{0}w{1} l{0}w{2} {3}\n", prefix, mutual.first, mutual.second,
                        mutual.k);
  }
  std::map<std::tuple<Part::Kind, Terminal, Terminal>, double> admittances;
  for (int i = 0; i < std::ssize(network.elements); ++i) {
    const Element& element = network.elements[i];
    if (wound.contains(i)) {
      add(element.kind, fmt::format("w{}", i), element.from, element.to, element.value);
    } else {
      admittances[{element.kind, std::max(element.from, element.to),
                   std::min(element.from, element.to)}] +=
          element.kind == Part::Kind::kCapacitor ? element.value : 1 / element.value;
    }
  }
  int serial = 0;
  for (const auto& entry : admittances) {
    const Part::Kind kind = std::get<0>(entry.first);
    add(kind, fmt::format("e{}", serial++), std::get<1>(entry.first), std::get<2>(entry.first),
        kind == Part::Kind::kCapacitor ? entry.second : 1 / entry.second);
  }
  for (const OpaquePart& opaque : network.opaque) {
    Part part = opaque.part;
    part.name = prefix + part.name;
    for (size_t pin = 0; pin < part.pins.size(); ++pin) part.pins[pin] = net(opaque.terminals[pin]);
    text += Card(part, ExactNumber);
  }
  for (const int node : inverted)
    text +=
        fmt::format("e{0}{1} {0}{1}n 0 {0}{1} 0 -1\nf{0}{1} {0}{1} 0 e{0}{1} 1\n", prefix, node);
  return text;
}

std::string TransientDeck(const Circuit& circuit) {
  std::string text =
      "* spukit transient\n" + VettedModels(circuit.models) + LeanCards(circuit, "p");
  if (circuit.noise_source) text += FindSubcircuit("spu_noise_filter").text;
  for (size_t port = 0; port < circuit.ports.size(); ++port) {
    text += fmt::format("i{0} 0 {1}{0} external\n", port, circuit.noise_source ? "s" : "p");
    if (circuit.noise_source) {
      text += fmt::format("xs{0} s{0} p{0} spu_noise_filter tau={1}\n", port,
                          1 / (2 * std::numbers::pi * circuit.noise_source->filter_hz));
    }
  }
  // trtol switches the control of the step off, and `save none` keeps nothing in memory.
  return text + ".option method=trap trtol=1e12\n.save none\n.end\n";
}

std::string ImpedanceDeck(const Circuit& circuit) {
  std::string text = "* spukit impedance\n" + VettedModels(circuit.models);
  for (size_t port = 0; port < circuit.ports.size(); ++port) {
    text += LeanCards(circuit, fmt::format("c{}p", port)) +
            fmt::format("i{0} 0 c{0}p{0} dc 0 ac 1\n", port);
  }
  return text + ".option noopac\n.end\n";
}

}  // namespace spu
