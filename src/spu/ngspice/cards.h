#pragma once

#include <string>
#include <vector>

#include <map>
#include "spu/netlist/network.h"
#include "spu/netlist/writer.h"

namespace spu {

/// Writes a network for ngspice in the fewest cards that give its voltages exactly: parts in
/// parallel are merged, and one inverter serves all ideal transformers on a node. Every name is
/// made here from `prefix` and a number, so no text of a user's reaches ngspice.
class NetworkCards {
 public:
  enum class Use { kTransient, kSmallSignal, kBias };
  NetworkCards(const Network& network, std::string prefix, Use use);

  /// The cards of one composite alone, as NetlistWriter asks for them.
  static std::string OfComposite(const Network& network, const Composite& part,
                                 const std::vector<std::string>& nets, const std::string& meter,
                                 const std::string& prefix);

  /// The voltage source whose current is that of an element which a control senses.
  std::string Meter(int element) const;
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
  std::string Formula(const Expression& formula, const Element& element);
  std::string PassiveCards();
  std::string SourceCards(int index, bool at_rest);
  std::string SemiconductorCards();
  std::string NoiseCards(int index);
  bool UsesOwnDevice(InNgspice where) const;
  bool Writes(const Element& element) const;
  std::string Volts(Terminal plus, Terminal minus);
  std::string LeakCards();

  const Network& network_;
  std::string prefix_;
  Use use_;
  std::vector<bool> inverted_, sensed_;
  std::vector<std::pair<int, std::string>> in_series_;
  /// For the cards of one composite: it, and what the deck around it calls its pins and its meter.
  const Composite* only_ = nullptr;
  std::map<int, std::string> nets_;
  std::string meter_;
};

/// "TYPE(NAME=VALUE ... )" of a semiconductor's .model card, and what follows the model on its own.
std::string ModelText(const Semiconductor& part);
std::string InstanceText(const Semiconductor& part);

/// A network's composites for NetlistWriter. Their functions of s are written as filters.
std::map<std::string, NetlistWriter::Parasitics::Cards> CompositeCards(const Network& network,
                                                                       double sample_rate_hz);

}  // namespace spu
