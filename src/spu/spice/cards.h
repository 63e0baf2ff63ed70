#pragma once

#include <string>
#include <vector>

#include "spu/netlist/network.h"

namespace spu {

/// Writes a network for ngspice in the fewest cards that give its voltages exactly: parts in
/// parallel are merged, and one inverter serves all ideal transformers on a node. Every name is
/// made here from `prefix` and a number, so no text of a user's reaches ngspice.
class NetworkCards {
 public:
  enum class Use { kTransient, kSmallSignal };
  NetworkCards(const Network& network, std::string prefix, Use use);

  /// The net of a terminal.
  std::string Net(Terminal terminal);
  /// Has a voltage source also follow this net's voltage. It must be called ahead of Text.
  void AddInSeries(int element, std::string net) {
    in_series_.emplace_back(element, std::move(net));
  }
  /// With `at_rest`, constant sources are written too. Without them, a linear circuit has the same
  /// noise, and needs no operating point.
  std::string Text(bool at_rest);

 private:
  std::string Formula(const Element& element);
  std::string PassiveCards();
  std::string SourceCards(int index, bool at_rest);
  std::string SemiconductorCards();
  std::string SwitchCard(const Semiconductor& part, size_t index);
  std::string Volts(Terminal plus, Terminal minus);
  std::string LeakCards();

  const Network& network_;
  std::string prefix_;
  Use use_;
  std::vector<bool> inverted_, sensed_;
  std::vector<std::pair<int, std::string>> in_series_;
};

}  // namespace spu
