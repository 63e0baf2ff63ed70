#include "spu/spice/cards.h"

#include <fmt/format.h>

#include <map>
#include <tuple>

#include "spu/base/connected_sets.h"
#include "spu/netlist/functions.h"
#include "spu/netlist/numbers.h"
#include "spu/netlist/writer.h"

namespace spu {
namespace {

using Kind = Element::Kind;

/// An operating point needs a resistance in every loop of inductors, and a leak from every node
/// that only capacitors reach. These are far too slight to change the noise.
constexpr double kLoopSeconds = 1e3, kLeakOhms = 1e15;

char LetterOf(Kind kind) {
  return kind == Kind::kResistor ? 'r' : kind == Kind::kCapacitor ? 'c' : 'l';
}

std::string Options(const Semiconductor::Numbers& numbers) {
  std::vector<std::pair<std::string, std::string>> texts;
  for (const auto& number : numbers) texts.emplace_back(number.first, ExactNumber(number.second));
  return OptionsText(texts);
}

}  // namespace

NetworkCards::NetworkCards(const Network& network, std::string prefix, Use use)
    : network_(network),
      prefix_(std::move(prefix)),
      use_(use),
      inverted_(network.nodes),
      sensed_(network.elements.size()) {
  for (const Element& element : network.elements) {
    for (const Control& control : element.controls) {
      if (control.through >= 0) sensed_[control.through] = true;
    }
  }
  for (const Semiconductor& part : network.semiconductors) {
    if (part.through >= 0) sensed_[part.through] = true;
  }
}

std::string NetworkCards::Net(Terminal terminal) {
  if (terminal.node == Terminal::kGround) return "0";
  if (terminal.sign < 0) inverted_[terminal.node] = true;
  return fmt::format("{}{}{}", prefix_, terminal.node, terminal.sign < 0 ? "n" : "");
}

std::string NetworkCards::Volts(Terminal plus, Terminal minus) {
  const auto volts = [&](Terminal at) { return at.node < 0 ? "0" : "v(" + Net(at) + ")"; };
  return "(" + volts(plus) + " - " + volts(minus) + ")";
}

std::string NetworkCards::Formula(const Element& element) {
  return FormulaText(element.formula.value_or(Expression()),
                     [&](const Expression& leaf) -> std::string {
                       if (leaf.IsNumber()) return fmt::format("({})", leaf.number.value);
                       if (leaf.kind == Expression::Kind::kName)
                         return leaf.name == "time" ? "time" : "hertz";
                       const Control& control = element.controls[leaf.index];
                       if (control.through >= 0)
                         return fmt::format("i(v{}s{})", prefix_, control.through);
                       return Volts(control.plus, control.minus);
                     });
}

std::string NetworkCards::PassiveCards() {
  std::string text;
  std::vector<bool> alone = sensed_;
  for (const Mutual& mutual : network_.mutuals) {
    alone[mutual.first] = alone[mutual.second] = true;
    text += fmt::format("k{0}{1}_{2} l{0}w{1} l{0}w{2} {3}\n", prefix_, mutual.first, mutual.second,
                        mutual.k.value);
  }
  DisjointSets shorted(network_.nodes + 1);
  for (const Element& element : network_.elements) {
    if (element.kind == Kind::kVoltage) shorted.Join(element.from.node + 1, element.to.node + 1);
  }
  const bool needs_operating_point = network_.NonlinearPart().has_value();
  const auto add = [&](Kind kind, const std::string& name, Terminal from, Terminal to,
                       const std::string& value, double henries, int sensed) {
    std::string far = Net(to);
    const bool closes_loop = kind == Kind::kInductor && needs_operating_point &&
                             !shorted.Join(from.node + 1, to.node + 1);
    if (sensed >= 0 || closes_loop) {
      // As a source that its own current controls, the resistance costs no digits.
      const std::string meter =
          fmt::format("v{}{}", prefix_, sensed >= 0 ? fmt::format("s{}", sensed) : name);
      text += fmt::format("{0} {1}{2}a {1}{2}b 0\nh{1}{2} {1}{2}b {3} {0} {4}\n", meter, prefix_,
                          name, far, closes_loop ? henries / kLoopSeconds : 0);
      far = prefix_ + name + "a";
    }
    text += fmt::format("{}{}{} {} {} {}\n", LetterOf(kind), prefix_, name, Net(from), far, value);
  };
  std::map<std::tuple<Kind, Terminal, Terminal, bool>, double> admittances;
  for (int i = 0; i < std::ssize(network_.elements); ++i) {
    const Element& element = network_.elements[i];
    const double value = element.value.value;
    if (element.IsSource()) continue;
    if (alone[i] || element.formula) {
      add(element.kind, fmt::format("w{}", i), element.from, element.to,
          element.formula ? fmt::format("{}={{{}}}", LetterOf(element.kind), Formula(element))
                          : ExactNumber(value),
          value, sensed_[i] ? i : -1);
    } else {
      admittances[{element.kind, std::max(element.from, element.to),
                   std::min(element.from, element.to), element.kelvin > 0}] +=
          element.kind == Kind::kCapacitor ? value : 1 / value;
    }
  }
  int serial = 0;
  for (const auto& [key, admittance] : admittances) {
    const Kind kind = std::get<0>(key);
    const double value = kind == Kind::kCapacitor ? admittance : 1 / admittance;
    const bool quiet = kind == Kind::kResistor && !std::get<3>(key);
    if (admittance != 0)
      add(kind, fmt::format("e{}", serial++), std::get<1>(key), std::get<2>(key),
          ExactNumber(value) + (quiet ? " noisy=0" : ""), value, -1);
  }
  return text;
}

std::string NetworkCards::SourceCards(int index, bool at_rest) {
  const Element& element = network_.elements[index];
  const bool volts = element.kind == Kind::kVoltage;
  const double level = at_rest ? element.value.value : 0;
  // Each term of the source's sum is a card: its letter, and what follows its nodes.
  std::vector<std::pair<char, std::string>> terms;
  if (element.formula) terms.emplace_back('b', (volts ? "v=" : "i=") + Formula(element));
  for (const Control& control : element.controls) {
    if (element.formula) break;
    const bool by_current = control.through >= 0;
    const std::string input = by_current ? fmt::format("v{}s{}", prefix_, control.through)
                                         : Net(control.plus) + " " + Net(control.minus);
    terms.emplace_back(volts ? (by_current ? 'h' : 'e') : (by_current ? 'f' : 'g'),
                       input + " " + ExactNumber(control.gain.value));
  }
  for (const auto& added : in_series_) {
    if (added.first == index) terms.emplace_back('e', added.second + " 0 1");
  }
  if (level != 0 || (volts && (sensed_[index] || terms.empty())))
    terms.emplace(terms.begin(), volts ? 'v' : 'i', ExactNumber(level));
  // Voltages add in series, and currents side by side.
  std::string text, from = Net(element.from);
  for (size_t k = 0; k < terms.size(); ++k) {
    const std::string name =
        fmt::format("{}s{}{}", prefix_, index, k == 0 ? "" : fmt::format("_{}", k));
    const std::string to = volts && k + 1 < terms.size() ? name + "n" : Net(element.to);
    text += fmt::format("{}{} {} {} {}\n", terms[k].first, name, from, to, terms[k].second);
    if (volts) from = to;
  }
  return text;
}

/// ngspice's own switch is open in .ac, whatever its control. This one follows the operating point.
std::string NetworkCards::SwitchCard(const Semiconductor& part, size_t index) {
  const auto number = [&](std::string_view name, double otherwise) {
    for (const auto& entry : part.model) otherwise = entry.first == name ? entry.second : otherwise;
    return otherwise;
  };
  const bool by_current = part.through >= 0;
  return fmt::format("b{}d{} {} {} i={} / ({} > ({}) ? {} : {})\n", prefix_, index,
                     Net(part.pins[0]), Net(part.pins[1]), Volts(part.pins[0], part.pins[1]),
                     by_current ? fmt::format("i(v{}s{})", prefix_, part.through)
                                : Volts(part.pins[2], part.pins[3]),
                     number(by_current ? "it" : "vt", 0), number("ron", 1), number("roff", 1e12));
}

std::string NetworkCards::SemiconductorCards() {
  std::string text;
  std::map<std::string, size_t> models;
  for (size_t i = 0; i < network_.semiconductors.size(); ++i) {
    const Semiconductor& part = network_.semiconductors[i];
    if (use_ == Use::kSmallSignal && (part.letter == 's' || part.letter == 'w')) {
      text += SwitchCard(part, i);
      continue;
    }
    const auto model =
        models.emplace(part.model_type + "(" + Options(part.model) + " )", models.size());
    if (model.second)
      text +=
          fmt::format(".model model{}{} {}\n", prefix_, model.first->second, model.first->first);
    text += fmt::format("{}{}d{}", part.letter, prefix_, i);
    for (const Terminal pin : part.pins) text += " " + Net(pin);
    if (part.through >= 0) text += fmt::format(" v{}s{}", prefix_, part.through);
    text += fmt::format(" model{}{}{}\n", prefix_, model.first->second, Options(part.options));
  }
  return text;
}

std::string NetworkCards::LeakCards() {
  DisjointSets conducting(network_.nodes + 1);
  for (const Element& element : network_.elements) {
    if (element.kind != Kind::kCapacitor && element.kind != Kind::kCurrent)
      conducting.Join(element.from.node + 1, element.to.node + 1);
  }
  std::string text;
  for (int node = 0; node < network_.nodes; ++node) {
    if (conducting.Join(0, node + 1))
      text += fmt::format("r{0}leak{1} {0}{1} 0 {2} noisy=0\n", prefix_, node, kLeakOhms);
  }
  return text;
}

std::string NetworkCards::Text(bool at_rest) {
  std::string text = PassiveCards() + SemiconductorCards();
  for (int index = 0; index < std::ssize(network_.elements); ++index) {
    if (network_.elements[index].IsSource()) text += SourceCards(index, at_rest);
  }
  if (at_rest) text += LeakCards();
  for (int node = 0; node < network_.nodes; ++node) {
    if (inverted_[node])
      text +=
          fmt::format("e{0}{1} {0}{1}n 0 {0}{1} 0 -1\nf{0}{1} {0}{1} 0 e{0}{1} 1\n", prefix_, node);
  }
  return text;
}

}  // namespace spu
