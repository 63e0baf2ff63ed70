#include "spu/ngspice/cards.h"

#include <fmt/format.h>

#include <map>
#include <tuple>

#include <algorithm>
#include <memory>
#include "spu/base/connected_sets.h"
#include "spu/base/text.h"
#include "spu/netlist/filters.h"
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
  for (const auto& number : numbers)
    texts.emplace_back(number.first, ExactNumber(number.second.value));
  return OptionsText(texts);
}

}  // namespace

std::string ModelText(const Semiconductor& part) {
  return part.model_type + "(" + Options(part.model) + " )";
}
std::string InstanceText(const Semiconductor& part) { return Options(part.options); }

std::map<std::string, NetlistWriter::Parasitics::Cards> CompositeCards(const Network& network,
                                                                       double sample_rate_hz) {
  std::map<std::string, NetlistWriter::Parasitics::Cards> all;
  Network own = network;
  for (Element& element : own.elements) {
    if (std::ranges::count(own.composites, element.name, &Composite::name) == 0)
      element.formula.reset();
  }
  const auto filtered =
      std::make_shared<const Network>(WithFilters(std::move(own), FilterBandOf(sample_rate_hz)));
  for (const Composite& part : network.composites) {
    all[Lower(part.name)] = [filtered, part](const auto& nets, const auto& meter,
                                             const auto& prefix) {
      return NetworkCards::OfComposite(*filtered, part, nets, meter, prefix);
    };
  }
  return all;
}

std::string NetworkCards::OfComposite(const Network& network, const Composite& part,
                                      const std::vector<std::string>& nets,
                                      const std::string& meter, const std::string& prefix) {
  NetworkCards cards(network, prefix, Use::kSmallSignal);
  cards.only_ = &part;
  cards.meter_ = meter;
  for (size_t k = 0; k < nets.size(); ++k) cards.nets_[part.pins[k].node] = nets[k];
  return cards.Text(true);
}

bool NetworkCards::UsesOwnDevice(InNgspice where) const {
  return where == InNgspice::kAlways ||
         (where == InNgspice::kInTransients && use_ == Use::kTransient);
}

bool NetworkCards::Writes(const Element& element) const {
  return only_ != nullptr ? element.name == only_->name : !UsesOwnDevice(element.stood_for);
}

std::string NetworkCards::Meter(int element) const {
  return only_ != nullptr ? meter_ : fmt::format("v{}s{}", prefix_, element);
}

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
  if (nets_.contains(terminal.node)) return nets_[terminal.node];
  if (terminal.sign < 0) inverted_[terminal.node] = true;
  return fmt::format("{}{}{}", prefix_, terminal.node, terminal.sign < 0 ? "n" : "");
}

std::string NetworkCards::Volts(Terminal plus, Terminal minus) {
  const auto volts = [&](Terminal at) { return at.node < 0 ? "0" : "v(" + Net(at) + ")"; };
  return "(" + volts(plus) + " - " + volts(minus) + ")";
}

std::string NetworkCards::Formula(const Expression& formula, const Element& element) {
  return FormulaText(formula, [&](const Expression& leaf) -> std::string {
    if (leaf.kind == Expression::Kind::kName && use_ != Use::kBias)
      return leaf.name == "time" ? "time" : "hertz";
    if (leaf.kind != Expression::Kind::kControl) return fmt::format("({})", ValueOf(leaf, {}));
    const Control& control = element.controls[leaf.index];
    return control.through >= 0 ? "i(" + Meter(control.through) + ")"
                                : Volts(control.plus, control.minus);
  });
}

std::string NetworkCards::PassiveCards() {
  std::string text;
  std::vector<bool> alone = sensed_;
  for (const Mutual& mutual : network_.mutuals) {
    if (only_ != nullptr) break;
    alone[mutual.first] = alone[mutual.second] = true;
    text += fmt::format("k{0}{1}_{2} l{0}w{1} l{0}w{2} {3}\n", prefix_, mutual.first, mutual.second,
                        mutual.k.value);
  }
  DisjointSets shorted(network_.nodes + 1);
  for (const Element& element : network_.elements) {
    if (element.kind == Kind::kVoltage) shorted.Join(element.from.node + 1, element.to.node + 1);
  }
  const bool needs_operating_point = !network_.IsPlain();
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
    if (element.IsSource() || !Writes(element)) continue;
    if (alone[i] || element.formula) {
      add(element.kind, fmt::format("w{}", i), element.from, element.to,
          element.formula
              ? fmt::format("{}={{{}}}", element.holds_charge ? 'q' : LetterOf(element.kind),
                            Formula(*element.formula, element))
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
  if (element.formula)
    terms.emplace_back('b', (volts ? "v=" : "i=") + Formula(*element.formula, element));
  for (const Control& control : element.controls) {
    if (element.formula || control.gain.value == 0) continue;
    const bool by_current = control.through >= 0;
    const std::string input =
        by_current ? Meter(control.through) : Net(control.plus) + " " + Net(control.minus);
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

/// ngspice has no source of noise, but a resistor that carries 1 A has flicker noise of any slope.
std::string NetworkCards::NoiseCards(int index) {
  const Element& element = network_.elements[index];
  std::string text;
  for (size_t k = 0; k < element.noises.size(); ++k) {
    text += fmt::format(
        "i{0} 0 {0} 1\nr{0} {0} 0 1 model{0}\n.model model{0} r(kf=1 af=2 ef={1})\n"
        "b{0} {2} {3} i=(v({0}) - 1) * sqrt({4} + 1e-60)\n",
        fmt::format("{}n{}_{}", prefix_, index, k), 0 - element.noises[k].slope, Net(element.from),
        Net(element.to), Formula(element.noises[k].power, element));
  }
  return text;
}

std::string NetworkCards::SemiconductorCards() {
  std::string text;
  std::map<std::string, size_t> models;
  for (size_t i = 0; i < network_.semiconductors.size(); ++i) {
    const Semiconductor& part = network_.semiconductors[i];
    if (only_ != nullptr || !UsesOwnDevice(part.used)) continue;
    const auto model = models.emplace(ModelText(part), models.size());
    if (model.second)
      text +=
          fmt::format(".model model{}{} {}\n", prefix_, model.first->second, model.first->first);
    text += fmt::format("{}{}d{}", part.letter, prefix_, i);
    for (const Terminal pin : part.pins) text += " " + Net(pin);
    if (part.through >= 0) text += " " + Meter(part.through);
    text += fmt::format(" model{}{}{}\n", prefix_, model.first->second, InstanceText(part));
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
    if (!network_.elements[index].IsSource() || !Writes(network_.elements[index])) continue;
    text += SourceCards(index, at_rest) + (use_ == Use::kSmallSignal ? NoiseCards(index) : "");
  }
  if (at_rest && only_ == nullptr) text += LeakCards();
  for (int node = 0; node < network_.nodes; ++node) {
    if (inverted_[node])
      text +=
          fmt::format("e{0}{1} {0}{1}n 0 {0}{1} 0 -1\nf{0}{1} {0}{1} 0 e{0}{1} 1\n", prefix_, node);
  }
  return text;
}

}  // namespace spu
