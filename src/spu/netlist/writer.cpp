#include "spu/netlist/writer.h"

#include <fmt/format.h>

#include <algorithm>
#include <numbers>

#include <array>
#include "spu/base/text.h"
#include "spu/netlist/element_builder.h"
#include "spu/netlist/functions.h"
#include "spu/netlist/numbers.h"

namespace spu {
namespace {

using Kind = Component::Kind;
using Form = Expression::Kind;

bool IsPlain(char letter) { return letter == '_' || (letter > 0 && std::isalnum(letter) != 0); }

/// `wanted` with only plain characters, and with a number after it if that name is taken.
std::string Unique(std::string wanted, std::set<std::string>& taken) {
  ReplaceAll(wanted, "§", "");
  for (size_t i = 0; i < wanted.size(); ++i) {
    // KiCad's nets start with a slash, which ngspice takes. Two slashes would start a comment.
    if (!IsPlain(wanted[i]) && (wanted[i] != '/' || i > 0)) wanted[i] = '_';
  }
  std::string name = wanted;
  for (int serial = 2; !taken.insert(Lower(name)).second; ++serial)
    name = fmt::format("{}_{}", wanted, serial);
  return name;
}

/// Gives each of the user's names one that is safe in a deck.
class Spelling {
 public:
  const std::string& Of(const std::string& name, const std::string& wanted) {
    const auto known = written_.find(Lower(name));
    return known != written_.end() ? known->second : written_[Lower(name)] = Unique(wanted, taken_);
  }

 private:
  std::map<std::string, std::string> written_;
  std::set<std::string> taken_ = {"0", "gnd"};
};

/// The letter that tells ngspice what an element is.
char LetterOf(const Component& part, const Expression* value) {
  const bool volts = part.kind == Kind::kVoltage;
  if (part.kind == Kind::kResistor)
    return value->IsNumber() && value->number.value == 0 ? 'V' : 'R';
  if (part.kind == Kind::kCapacitor) return 'C';
  if (part.kind == Kind::kInductor) return 'L';
  if (!volts && part.kind != Kind::kCurrent) return part.name[0];
  if (!part.control) return volts ? 'V' : 'I';
  return part.value ? part.name[0] : 'B';
}

}  // namespace

/// Writes the cards of one instance of a subcircuit, or of the top level.
class NetlistWriter::Instance {
 public:
  struct Shared {
    NetlistWriter& writer;
    const Netlist& netlist;
    const Overrides& values;
    Parasitics parasitics;
    /// Nodes and parameters are seen from inside subcircuits too, so all spell them alike.
    Spelling nodes, parameters;
  };

  Instance(Shared& shared, const Subcircuit& subcircuit, Instance* caller, const Component* card,
           std::string prefix)
      : shared_(shared),
        subcircuit_(subcircuit),
        caller_(caller),
        card_(card),
        prefix_(std::move(prefix)) {}

  /// The elements, after the .param and .model cards that they need.
  std::string Body() {
    std::string cards;
    for (const Component& part : subcircuit_.components)
      cards += AtCard(*part.card, [&] { return CardOf(part); });
    for (const auto& [node, farads] :
         caller_ == nullptr ? shared_.parasitics.strays : std::map<std::string, double>())
      cards += fmt::format("{} {} 0 {}\n", elements_.Of(node + " stray", "Cstray_" + node),
                           Node(node), EngineeringNumber(farads));
    return parameters_ + models_ + cards;
  }

  /// Defines the subcircuit, and returns its name.
  std::string Define() {
    const std::string body = Body();
    std::string head;
    for (const std::string& pin : subcircuit_.pins) head += " " + Node(pin);
    return shared_.writer.NameFor(subcircuit_.name, head + declared_ + "\n" + body);
  }

  /// Makes a parameter one that the .subckt line declares, whether or not it is used.
  void Declare(const std::string& name) { Defines(Lower(name)); }

 private:
  std::string Node(const std::string& name) {
    const auto is_pin = [&](const std::string& pin) { return Lower(pin) == Lower(name); };
    const bool pin = std::any_of(subcircuit_.pins.begin(), subcircuit_.pins.end(), is_pin);
    if (IsGround(Lower(name)) && !pin) return "0";
    const std::string& written = shared_.nodes.Of(name, name);
    if (shared_.netlist.IsGlobal(Lower(name))) shared_.writer.globals_.insert(written);
    return written;
  }

  std::optional<Expression> Given(const std::string& lower) const {
    const auto found = shared_.values.find(prefix_ + lower);
    return found == shared_.values.end() ? std::nullopt
                                         : std::optional(Expression::Number(found->second.value));
  }

  bool HasParameter(const std::string& lower) const {
    return FindAssignment(subcircuit_.parameters, lower) != nullptr ||
           FindAssignment(subcircuit_.defaults, lower) != nullptr;
  }

  std::optional<Expression> ValueOf(const Component& part) const {
    const auto given = HasParameter(Lower(part.name)) ? std::nullopt : Given(Lower(part.name));
    return given ? given : part.value;
  }

  std::string NameOf(const Component& part) {
    const std::optional<Expression> value = ValueOf(part);
    const std::string letter(1, LetterOf(part, value ? &*value : nullptr));
    return elements_.Of(part.name,
                        (Lower(part.name).starts_with(Lower(letter)) ? "" : letter) + part.name);
  }

  std::string NameOf(const std::string& reference) {
    for (const Component& part : subcircuit_.components) {
      if (Lower(part.name) == Lower(reference)) return NameOf(part);
    }
    Refuse("there is no element '{}' beside it", Printable(reference));
  }

  /// Whether this instance defines the parameter. The first call writes it, after those it uses.
  bool Defines(const std::string& lower) {
    if (const auto known = written_.find(lower); known != written_.end()) return known->second;
    const Assignment* passed = card_ != nullptr ? FindAssignment(card_->options, lower) : nullptr;
    const Assignment* local = FindAssignment(subcircuit_.parameters, lower);
    const Assignment* own = local != nullptr ? local : FindAssignment(subcircuit_.defaults, lower);
    // Until it is written, a formula that names it means the caller's parameter of that name.
    written_[lower] = false;
    if (passed == nullptr && own == nullptr) return false;
    const Assignment& used = passed != nullptr ? *passed : *own;
    const std::string name = shared_.parameters.Of(lower, used.name);
    const Expression formula = Given(lower).value_or(used.formula);
    if (passed != nullptr) {
      arguments_ += " " + name + "=" + caller_->Value(formula);
      declared_ += " " + name + "=" +
                   (own != nullptr && own->formula.IsNumber() ? Value(own->formula) : "0");
    } else if (formula.kind == Form::kName && Lower(formula.name) == lower) {
      return false;
    } else {
      const std::string text = name + "=" + Value(formula);
      local == nullptr ? declared_ += " " + text : parameters_ += ".param " + text + "\n";
    }
    return written_[lower] = true;
  }

  std::string Leaf(const Expression& leaf, bool braced) {
    if (leaf.IsNumber()) {
      const std::string number = fmt::format("{:.15g}", std::abs(leaf.number.value));
      return leaf.number.value < 0 ? "(0 - " + number + ")" : number;
    }
    if (leaf.kind == Form::kCurrent) return "i(" + NameOf(leaf.name) + ")";
    if (leaf.kind == Form::kVoltage) {
      const std::string plus = Node(leaf.name), minus = Node(leaf.other);
      return minus == "0" ? "v(" + plus + ")" : "v(" + plus + "," + minus + ")";
    }
    const std::string lower = Lower(leaf.name);
    for (Instance* instance = this; instance != nullptr; instance = instance->caller_) {
      if (!instance->Defines(lower)) continue;
      const std::string& name = shared_.parameters.Of(lower, leaf.name);
      return braced ? name : "{" + name + "}";
    }
    if (lower == "time" || lower == "hertz") return lower;
    if (lower == "temp" || lower == "temper")
      return Leaf(Expression::Number(shared_.netlist.Celsius()), braced);
    // Expanding refuses any other name that matters, so it can only lie in a branch not taken.
    return ExactNumber(lower == "pi"        ? std::numbers::pi
                       : lower == "boltz"   ? kBoltzmann
                       : lower == "echarge" ? kElementaryCharge
                                            : 0);
  }

  std::string Formula(const Expression& formula, bool braced) {
    return FormulaText(formula, [&](const Expression& leaf) { return Leaf(leaf, braced); });
  }

  std::string Value(const Expression& formula) {
    constexpr double kOpenOhms = 1e30;
    if (formula.IsNumber()) return EngineeringNumber(std::min(formula.number.value, kOpenOhms));
    return "{" + Formula(formula, true) + "}";
  }

  std::string Options(const Assignments& options) {
    std::vector<std::pair<std::string, std::string>> texts;
    for (const Assignment& option : options) texts.emplace_back(option.name, Value(option.formula));
    return OptionsText(texts);
  }

  std::string CouplingCards(const Component& part) {
    std::string cards;
    for (size_t i = 0; i < part.references.size(); ++i) {
      for (size_t j = i + 1; j < part.references.size(); ++j) {
        // ngspice 39 couples only two windings on a card.
        const std::string name =
            cards.empty() ? NameOf(part)
                          : elements_.Of(fmt::format("{} {} {}", part.name, i, j), part.name);
        cards += fmt::format("{} {} {} {}\n", name, NameOf(part.references[i]),
                             NameOf(part.references[j]), Value(*ValueOf(part)));
      }
    }
    return cards;
  }

  std::string SourceWords(const Component& part) {
    if (!part.value)
      return (part.kind == Kind::kVoltage ? " V=" : " I=") + Formula(*part.control, false);
    std::string words;
    if (part.control) {
      const Expression& control = *part.control;
      words =
          " " + (control.kind == Form::kCurrent ? NameOf(control.name)
                                                : Node(control.name) + " " + Node(control.other));
    }
    words += (part.control ? " " : " dc ") + Value(*ValueOf(part));
    for (const auto& [shape, numbers] : part.stimuli) {
      std::vector<std::string> texts;
      for (const Expression& number : numbers) texts.push_back(Value(number));
      words +=
          shape == "ac" ? " ac " + Join(texts, " ") : " " + shape + "(" + Join(texts, " ") + ")";
    }
    return words;
  }

  /// The card's own numbers and those of its model, with the values that replace them.
  std::string DeviceWords(const Component& part) {
    Assignments options = part.options,
                numbers = part.model ? part.model->parameters : Assignments();
    const std::string own = prefix_ + Lower(part.name) + ".";
    bool changed = false;
    for (auto given = shared_.values.lower_bound(own);
         given != shared_.values.end() && given->first.starts_with(own); ++given) {
      const std::string key = given->first.substr(own.size());
      Assignments& into = !part.model || (key != "m" && FindAssignment(options, key) != nullptr)
                              ? options
                              : numbers;
      std::erase_if(into, [&](const Assignment& one) { return Lower(one.name) == key; });
      into.push_back({key, Expression::Number(given->second.value)});
      changed = true;
    }
    if (!part.model) return Options(options);
    const DeviceModel& model = *part.model;
    if (model.type.ends_with("switch") && FindAssignment(numbers, "roff") == nullptr)
      numbers.push_back({"roff", Expression::Number(1e6)});
    if (model.type.ends_with("mos") && model.type != "vdmos") {
      for (const Assignment& usual : shared_.netlist.MosDefaults()) {
        if (FindAssignment(options, usual.name) == nullptr) options.push_back(usual);
      }
    }
    const std::string type = model.type == "vswitch"   ? "sw"
                             : model.type == "iswitch" ? "csw"
                                                       : model.type;
    const std::string name = elements_.Of("model " + model.name + (changed ? " " + part.name : ""),
                                          "model_" + model.name);
    const std::string card = fmt::format(".model {} {}({} )\n", name, type, Options(numbers));
    if (models_.find(card) == std::string::npos) models_ += card;
    return (part.references.empty() ? "" : " " + NameOf(part.references[0])) + " " + name +
           Options(options);
  }

  std::string CompositeCards(const Component& part, const Parasitics::Cards& cards) {
    const auto stated = [](const Assignments& all) {
      return std::ranges::all_of(all, [](const Assignment& one) {
        return one.formula.IsNumber() || one.formula.Mentions("s");
      });
    };
    if (prefix_.starts_with('.') &&
        !(stated(part.options) && (!part.model || stated(part.model->parameters))))
      Refuse(
          "ngspice lacks this device, so in a board's part it is only written with plain numbers");
    std::vector<std::string> nets;
    for (const std::string& node : part.nodes) nets.push_back(Node(node));
    return cards(nets, part.references.empty() ? "" : NameOf(part.references[0]),
                 elements_.Of(part.name, part.name) + "__");
  }

  /// A passive part's options, with the temperature's effect as ngspice has it.
  std::string PassiveWords(const Component& part) {
    Assignments options = part.options;
    const auto take = [&](const char* key, double otherwise) {
      const Assignment* found = FindAssignment(options, key);
      Expression formula = found != nullptr ? found->formula : Expression::Number(otherwise);
      std::erase_if(options, [&](const Assignment& one) { return Lower(one.name) == key; });
      return formula;
    };
    if (part.control) return " Q={" + Formula(*part.control, true) + "}" + Options(options);
    Expression value = *ValueOf(part);
    if (std::ranges::any_of(std::array{"tce", "tnom", "temp"}, [&](const char* key) {
          return FindAssignment(options, key) != nullptr;
        })) {
      const Expression warmer =
          take("temp", shared_.netlist.Celsius()) - take("tnom", shared_.netlist.NominalCelsius());
      const Expression percent = take("tce", 0), linear = take("tc1", 0), square = take("tc2", 0);
      value =
          value * (percent.IsZero() ? Expression::Number(1) + (linear + square * warmer) * warmer
                                    : Apply("pow", {Expression::Number(1.01), percent * warmer}));
    }
    return " " + Value(value) + Options(options);
  }

  std::string LossyCards(const Component& part, const LossyPart& lossy) {
    const auto card = [&](const std::string& name, const LossyPart::Branch& branch) {
      const auto node = [&](int k) {
        return k < 2 ? Node(part.nodes[k]) : Node(fmt::format("{} loss{}", part.name, k));
      };
      return fmt::format("{} {} {} {}\n", name, node(branch.from), node(branch.to),
                         EngineeringNumber(branch.value.value));
    };
    const bool of_switch = lossy.own.kind == Element::Kind::kResistor;
    std::string cards =
        card(of_switch ? elements_.Of(part.name, "R" + part.name) : NameOf(part), lossy.own);
    for (size_t k = 0; k < lossy.others.size(); ++k) {
      const std::string name = fmt::format("{} loss{}", part.name, k);
      cards += card(elements_.Of(name, "RCL"[static_cast<int>(lossy.others[k].kind)] + name),
                    lossy.others[k]);
    }
    return cards;
  }

  std::string CardOf(const Component& part) {
    if (const auto lossy = shared_.parasitics.parts.find(prefix_ + Lower(part.name));
        lossy != shared_.parasitics.parts.end())
      return LossyCards(part, lossy->second);
    if (const auto composite = shared_.parasitics.composites.find(prefix_ + Lower(part.name));
        composite != shared_.parasitics.composites.end())
      return CompositeCards(part, composite->second);
    if (part.kind == Kind::kCoupling) return CouplingCards(part);
    std::string card = NameOf(part);
    for (const std::string& node : part.nodes) card += " " + Node(node);
    if (part.kind == Kind::kInstance) {
      Instance inner(shared_, *part.subcircuit, this, &part, prefix_ + Lower(part.name) + ".");
      card += " " + inner.Define();
      const Assignment* copies = FindAssignment(part.options, "m");
      const bool multiplies =
          copies != nullptr && FindAssignment(part.subcircuit->defaults, "m") == nullptr;
      return card + inner.arguments_ + (multiplies ? Options({*copies}) : "") + "\n";
    }
    if (part.kind == Kind::kDevice) return card + DeviceWords(part) + "\n";
    if (part.IsSource())
      return card + SourceWords(part) + (part.kind == Kind::kVoltage ? "" : Options(part.options)) +
             "\n";
    if (Lower(card)[0] == 'v') return card + " 0\n";
    return card + PassiveWords(part) +
           (part.noiseless && part.kind == Kind::kResistor ? " noisy=0" : "") + "\n";
  }

  Shared& shared_;
  const Subcircuit& subcircuit_;
  Instance* caller_;
  const Component* card_;
  /// In lower case, as the values are named.
  std::string prefix_;
  Spelling elements_;
  std::map<std::string, bool> written_;
  /// What goes on the .subckt line, on the instance's card, and ahead of the elements.
  std::string declared_, arguments_, parameters_, models_;
};

std::string Harmless(const std::string& text) {
  std::string safe = text.substr(0, 60);
  std::replace_if(
      safe.begin(), safe.end(),
      [](char letter) {
        return !IsPlain(letter) && letter != '-' && letter != ' ' && letter != ',';
      },
      '_');
  return safe;
}

std::string OptionsText(const std::vector<std::pair<std::string, std::string>>& options) {
  std::string text;
  for (const auto& [name, value] : options) {
    const std::string lower = Lower(name);
    if (!std::all_of(name.begin(), name.end(), IsPlain) || lower == "file")
      Refuse("'{}' is not the name of a parameter", Printable(name));
    // These are words on their own: the kind of a power MOSFET, and the state that a part starts
    // in.
    const bool flag = lower == "pchan" || lower == "nchan" || lower == "on" || lower == "off";
    if (lower != "noiseless") text += " " + name + (flag ? "" : "=" + value);
  }
  return text;
}

std::string NetlistWriter::NameFor(const std::string& wanted, const std::string& rest) {
  const auto placed = defined_.try_emplace(Lower(wanted) + rest);
  if (placed.second) {
    placed.first->second = Unique(wanted, taken_);
    definitions_ += fmt::format(".subckt {0}{1}.ends {0}\n\n", placed.first->second, rest);
  }
  return placed.first->second;
}

std::string NetlistWriter::Definitions() const {
  return (globals_.empty() ? "" : fmt::format(".global {}\n\n", fmt::join(globals_, " "))) +
         definitions_;
}

std::string NetlistWriter::TopLevel(const Netlist& netlist, const Overrides& values,
                                    const Parasitics& parasitics) {
  Instance::Shared shared{*this, netlist, values, parasitics};
  std::string text = Instance(shared, netlist.Top(), nullptr, nullptr, "").Body();
  if (netlist.Celsius() != Netlist::kUsualCelsius)
    text += fmt::format(".temp {}\n", netlist.Celsius());
  if (netlist.NominalCelsius() != Netlist::kUsualCelsius)
    text += fmt::format(".options tnom={}\n", netlist.NominalCelsius());
  return text;
}

std::string NetlistWriter::Define(const Netlist& library, const Parasitics& parasitics) {
  const Overrides none;
  Instance::Shared shared{*this, library, none, parasitics};
  // The library's own parameters go inside the subcircuit, where another library's cannot meet
  // them.
  Subcircuit alone = library.Root();
  for (const Assignment& outer : library.Top().parameters) {
    if (FindAssignment(alone.defaults, Lower(outer.name)) == nullptr)
      alone.parameters.insert(alone.parameters.begin(), outer);
  }
  Instance root(shared, alone, nullptr, nullptr, ".");
  for (const Assignment& parameter : alone.defaults) root.Declare(parameter.name);
  return root.Define();
}

}  // namespace spu
