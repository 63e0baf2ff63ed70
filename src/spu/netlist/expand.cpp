#include "spu/netlist/expand.h"

#include <cmath>
#include <numbers>

#include <utility>
#include "spu/base/limits.h"
#include "spu/base/text.h"
#include "spu/netlist/element_builder.h"
#include "spu/netlist/functions.h"
#include "spu/netlist/switches.h"

namespace spu {
namespace {

using Kind = Component::Kind;
using Form = Expression::Kind;
using Follows = std::set<std::string>;

/// One instance of a subcircuit, or the top level. A name that it lacks is looked for in the
/// instance that holds it.
struct Scope {
  const Subcircuit& subcircuit;
  Scope* caller = nullptr;
  const Component* instance = nullptr;
  /// "X1.X2.", for the names inside.
  std::string prefix;
  /// How many stand in parallel, by the m= of the instances.
  Dual copies = 1;
  std::map<std::string, Terminal> nodes;
  struct Known {
    /// Empty while the formula is being worked out.
    std::optional<Dual> value;
    Follows follows;
  };
  std::map<std::string, Known> parameters;
  /// The indices of its elements in the network.
  std::map<std::string, int> elements;
};

/// Makes a node of each ddt(x): its voltage is the rate of a charge x that flows through 1 Ω.
Expression WithoutRates(const Expression& formula, size_t index, Network& network) {
  if (formula.kind != Form::kCall) return formula;
  std::vector<Expression> operands;
  for (const Expression& operand : formula.operands)
    operands.push_back(WithoutRates(operand, index, network));
  if (formula.name != "ddt") return Apply(formula.name, std::move(operands));
  if (!operands[0].FollowsSignal() && !operands[0].Mentions("time")) return Expression::Number(0);
  const std::string name = network.elements[index].name + ".ddt";
  const Terminal rate = network.AddNode(name);
  network.elements.push_back({.kind = Element::Kind::kCapacitor,
                              .to = rate,
                              .controls = network.elements[index].controls,
                              .formula = std::move(operands[0]),
                              .name = name,
                              .holds_charge = true});
  network.elements.push_back({.from = rate, .value = 1, .name = name});
  return {Form::kControl, {}, "", "", {}, AddControl({rate}, network.elements[index].controls)};
}

class Expander {
 public:
  Expander(const Netlist& netlist, const Overrides& overrides, Network& network,
           std::vector<NamedValue>* values)
      : netlist_(netlist),
        overrides_(overrides),
        network_(network),
        values_(values),
        first_node_(network.nodes),
        top_{netlist.Top()} {}

  void AddDeck() {
    kelvin_ = netlist_.Celsius() + kZeroCelsius;
    AddAll(top_, 0);
    SettleSwitches({overrides_, set_levels_, kelvin_, values_}, network_);
  }

  void AddRoot(const std::string& name, const std::vector<Terminal>& pins, const Overrides& given) {
    Scope scope{netlist_.Root(), &top_, nullptr, name + "."};
    for (size_t pin = 0; pin < pins.size(); ++pin)
      scope.nodes[Lower(scope.subcircuit.pins[pin])] = pins[pin];
    for (const auto& [parameter, value] : given) scope.parameters[parameter].value = value;
    AddAll(scope, 1);
  }

 private:
  Terminal Node(const std::string& name, Scope& scope) {
    const std::string key = Lower(name);
    if (const auto known = scope.nodes.find(key); known != scope.nodes.end()) return known->second;
    if (IsGround(key)) return {};
    if (&scope != &top_ && netlist_.IsGlobal(key)) return Node(name, top_);
    if (network_.nodes - first_node_ >= limits::kNetlistNodes)
      Refuse("the circuit has over the limit of {} nodes", limits::kNetlistNodes);
    return scope.nodes[key] = network_.AddNode(scope.prefix + name);
  }

  void List(NamedValue::Kind kind, const std::string& name, const std::string& unit, double value,
            const Follows& follows) {
    if (values_ != nullptr) values_->push_back({kind, name, unit, value, follows});
  }

  /// The value of a parameter that this very scope defines, if it does.
  const Scope::Known* OwnParameter(const std::string& key, Scope& scope, int depth) {
    if (const auto known = scope.parameters.find(key); known != scope.parameters.end())
      return known->second.value ? &known->second : nullptr;
    const Assignment* passed =
        scope.instance != nullptr ? FindAssignment(scope.instance->options, key) : nullptr;
    const Assignment* assignment = passed;
    if (assignment == nullptr) assignment = FindAssignment(scope.subcircuit.parameters, key);
    if (assignment == nullptr) assignment = FindAssignment(scope.subcircuit.defaults, key);
    if (assignment == nullptr) return nullptr;
    Scope::Known& known = scope.parameters[key];
    if (const auto given = overrides_.find(Lower(scope.prefix) + key); given != overrides_.end()) {
      known.value = given->second;
    } else {
      const bool in_device = std::exchange(in_device_, false);
      known.value = AtCard(*assignment->card, [&] {
        if (!assignment->error.empty()) throw InputError(assignment->error);
        return Constant(assignment->formula, passed != nullptr ? *scope.caller : scope,
                        known.follows, depth + 1);
      });
      in_device_ = in_device;
    }
    List(NamedValue::Kind::kParameter, scope.prefix + assignment->name, "", known.value->value,
         known.follows);
    if (values_ != nullptr) known.follows.insert(Lower(scope.prefix) + key);
    return &known;
  }

  Expression Name(const Expression& name, Scope& from, Follows& follows, int depth) {
    const std::string key = Lower(name.name);
    // In a device's own formulas, these two mean the frequency, whatever parameters there are.
    if (in_device_ && (key == "s" || key == "freq"))
      return {Form::kName, {}, key == "s" ? key : "hertz"};
    std::vector<std::string> others;
    for (Scope* scope = &from; scope != nullptr; scope = scope->caller) {
      if (const Scope::Known* known = OwnParameter(key, *scope, depth)) {
        follows.insert(known->follows.begin(), known->follows.end());
        return Expression::Number(*known->value);
      }
    }
    if (key == "boltz") return Expression::Number(kBoltzmann);
    if (key == "echarge") return Expression::Number(kElementaryCharge);
    if (key == "pi") return Expression::Number(std::numbers::pi);
    if (key == "temp" || key == "temper") return Expression::Number(netlist_.Celsius());
    if (key == "time" || key == "hertz") return {Form::kName, {}, key};
    for (Scope* scope = &from; scope != nullptr; scope = scope->caller) {
      if (scope->parameters.contains(key))
        Refuse("the parameter '{}' depends on itself", Printable(name.name));
      for (const Assignment& other : scope->subcircuit.parameters) others.push_back(other.name);
    }
    Refuse("there is no parameter '{}'{}", Printable(name.name), Suggestion(name.name, others));
  }

  /// Lists the parameters of a branch that is not taken, as a control may take it later.
  void ListNames(const Expression& formula, Scope& scope, Follows& follows, int depth) {
    for (const Expression& operand : formula.operands) ListNames(operand, scope, follows, depth);
    if (formula.kind != Form::kName) return;
    try {
      Name(formula, scope, follows, depth + 1);
    } catch (const InputError&) {
      // It need not have a value until then.
    }
  }

  /// The formula with numbers for its parameters. Its voltages and currents become controls of
  /// `element`, and are refused if there is none.
  Expression Resolved(const Expression& formula, Scope& scope, Follows& follows, Element* element,
                      int depth) {
    if (depth > 2 * limits::kFormulaDepth || ++terms_ > limits::kFormulaTerms) {
      Refuse("the formulas are over the limit of {} terms, or nest too deep",
             limits::kFormulaTerms);
    }
    if (formula.IsNumber()) return formula;
    if (formula.kind == Form::kName) return Name(formula, scope, follows, depth);
    if (formula.name == "?own" && formula.kind == Form::kCall) {
      Expression own = Resolved(formula.operands[1], scope, follows, element, depth + 1);
      const auto outer =
          UnlessFails([&] { return Name(formula.operands[0], scope, follows, depth); });
      if (outer && outer->number.value != own.number.value)
        RefuseUnknownDialect(
            fmt::format("whether '{}' is that of this card or of the circuit around it",
                        Printable(formula.operands[0].name)));
      return own;
    }
    if (formula.kind == Form::kCall) {
      std::vector<Expression> operands;
      for (const Expression& operand : formula.operands) {
        operands.push_back(Resolved(operand, scope, follows, element, depth + 1));
        // The branch that is not taken need not have a value.
        if (formula.name != "if" || !operands[0].IsNumber()) continue;
        const bool holds = operands[0].number.value != 0;
        if (values_ != nullptr) ListNames(formula.operands[holds ? 2 : 1], scope, follows, depth);
        return Resolved(formula.operands[holds ? 1 : 2], scope, follows, element, depth + 1);
      }
      return (formula.name[0] == '?' ? Agreed : Apply)(formula.name, std::move(operands));
    }
    if (element == nullptr)
      Refuse("this value must be a constant, but it follows a voltage or a current");
    Control control;
    if (formula.kind == Form::kVoltage) {
      control = {Node(formula.name, scope), Node(formula.other, scope)};
    } else {
      control.through = ElementNamed(formula.name, scope);
    }
    return {Form::kControl, {}, "", "", {}, AddControl(control, element->controls)};
  }

  Dual Constant(const Expression& formula, Scope& scope, Follows& follows, int depth = 0) {
    Expression value = Resolved(formula, scope, follows, nullptr, depth);
    if (!value.IsNumber())
      Refuse("this value must be a constant, but it follows the time or the frequency");
    if (std::isnan(value.number.value)) Refuse("the formula has no value");
    return std::move(value.number);
  }

  Dual Option(const Component& part, const char* name, double otherwise, Scope& scope) {
    const Assignment* option = FindAssignment(part.options, name);
    Follows ignored;
    return option != nullptr ? Constant(option->formula, scope, ignored) : otherwise;
  }

  static int ElementNamed(const std::string& name, const Scope& scope) {
    const auto found = scope.elements.find(Lower(name));
    if (found == scope.elements.end())
      Refuse("there is no source or inductor '{}' beside it", Printable(name));
    return found->second;
  }

  /// The value of an element, or the one that replaces it. A parameter of the same name keeps the
  /// name for itself.
  Expression ValueOf(const Component& part, NamedValue::Kind kind, const std::string& unit,
                     Scope& scope, Element* element) {
    const std::string key = Lower(part.name), name = scope.prefix + part.name;
    const bool named = FindAssignment(scope.subcircuit.parameters, key) == nullptr &&
                       FindAssignment(scope.subcircuit.defaults, key) == nullptr;
    const auto given = named ? overrides_.find(Lower(name)) : overrides_.end();
    Follows follows;
    const Expression value = given != overrides_.end()
                                 ? Expression::Number(given->second)
                                 : Resolved(*part.value, scope, follows, element, 0);
    if (!value.IsNumber()) return value;
    const double number = value.number.value;
    if (std::isnan(number) || (std::isinf(number) && part.kind != Kind::kResistor))
      Refuse("its value is {}", number);
    if (values_ != nullptr && part.value->kind == Form::kName) {
      for (NamedValue& listed : *values_) {
        if (Lower(listed.name) != Lower(scope.prefix + part.value->name)) continue;
        listed.unit = unit;
        listed.shares_name |= Lower(listed.name) == Lower(name);
      }
    }
    if (named) List(kind, name, unit, number, follows);
    if (kind == NamedValue::Kind::kLevel && !part.value->IsNumber()) set_levels_[name] = follows;
    return value;
  }

  /// The factor by which a part has grown when it is so much warmer than its value is stated for.
  Dual Drift(const Component& part, const Dual& warmer, Scope& scope) {
    if (part.options.empty()) return 1;
    // PSpice's TCE is in percent for each degree.
    if (const Dual percent = Option(part, "tce", 0, scope); percent.value != 0)
      return Apply("pow", {Expression::Number(1.01), Expression::Number(percent * warmer)}).number;
    return 1 + (Option(part, "tc1", 0, scope) + Option(part, "tc2", 0, scope) * warmer) * warmer;
  }

  void SetPassive(const Component& part, const Dual& copies, Scope& scope, Element& element) {
    const bool resistor = part.kind == Kind::kResistor, capacitor = part.kind == Kind::kCapacitor;
    element.kind = resistor    ? Element::Kind::kResistor
                   : capacitor ? Element::Kind::kCapacitor
                               : Element::Kind::kInductor;
    if (part.control) {
      Follows follows;
      element.formula =
          Expression::Number(copies) * Resolved(*part.control, scope, follows, &element, 0);
      element.holds_charge = true;
      return;
    }
    const Expression own =
        resistor    ? ValueOf(part, NamedValue::Kind::kResistor, "Ω", scope, &element)
        : capacitor ? ValueOf(part, NamedValue::Kind::kCapacitor, "F", scope, &element)
                    : ValueOf(part, NamedValue::Kind::kInductor, "H", scope, &element);
    const Dual celsius = Option(part, "temp", netlist_.Celsius(), scope);
    const Dual drift =
        Drift(part, celsius - Option(part, "tnom", netlist_.NominalCelsius(), scope), scope);
    const Expression value =
        Apply("*", {own, Expression::Number(capacitor ? drift * copies : drift / copies)});
    if (!value.IsNumber() && resistor) {
      element.kind = Element::Kind::kCurrent;
      const int across = AddControl({element.from, element.to}, element.controls);
      element.formula = Expression{Form::kControl, {}, "", "", {}, across} / value;
    } else if (!value.IsNumber()) {
      element.formula = value;
    } else if (resistor && std::isinf(value.number.value)) {
      element.kind = Element::Kind::kCurrent;  // Of 0 A, which is an open circuit.
    } else if (value.number.value == 0) {
      element.kind = capacitor ? Element::Kind::kCurrent : Element::Kind::kVoltage;
    } else {
      element.value = value.number;
      if (resistor && !part.noiseless && element.value.value > 0 && kelvin_ > 0)
        element.kelvin = std::max(0.0, celsius.value + kZeroCelsius);
    }
  }

  void SetSource(const Component& part, const Dual& copies, Scope& scope, Element& element) {
    const bool volts = part.kind == Kind::kVoltage;
    element.kind = volts ? Element::Kind::kVoltage : Element::Kind::kCurrent;
    Expression output = Expression::Number(volts ? 1 : copies);
    if (part.value) {
      const bool follows_volts = part.control && part.control->kind == Form::kVoltage;
      const char* unit = !part.control            ? (volts ? "V" : "A")
                         : volts == follows_volts ? ""
                         : volts                  ? "Ω"
                                                  : "S";
      const auto kind = part.control ? NamedValue::Kind::kGain : NamedValue::Kind::kLevel;
      output = Apply("*", {output, ValueOf(part, kind, unit, scope, &element)});
    }
    if (part.control) {
      Follows follows;
      output = Apply("*", {output, Resolved(*part.control, scope, follows, &element, 0)});
      if (output.IsNumber() && !part.control->IsNumber()) set_levels_[element.name] = follows;
    }
    SetOutput(std::move(output), element);
  }

  void AddCoupling(const Component& part, Scope& scope) {
    const Expression k = ValueOf(part, NamedValue::Kind::kCoupling, "", scope, nullptr);
    if (!k.IsNumber() || std::abs(k.number.value) > 1) Refuse("a coupling must be from -1 to 1");
    std::vector<int> windings;
    for (const std::string& name : part.references) {
      const int index = ElementNamed(name, scope);
      const Element& winding = network_.elements[index];
      if (winding.kind != Element::Kind::kInductor || !(winding.value.value > 0))
        Refuse("{} is not an inductor of a fixed, positive value", Printable(name));
      for (const int other : windings) {
        if (other == index || !coupled_.insert(std::minmax(other, index)).second)
          Refuse("{} is coupled twice to the same winding", Printable(name));
        if (std::ssize(coupled_) > limits::kNetlistElements)
          Refuse("over the limit of {} pairs are coupled", limits::kNetlistElements);
        network_.mutuals.push_back({other, index, k.number});
      }
      windings.push_back(index);
    }
  }

  void AddDevice(const Component& part, Scope& scope) {
    const std::string name = scope.prefix + part.name;
    const auto resolve = [&](const std::string& key, const Expression& stated,
                             NamedValue::Kind kind, const std::string& unit) {
      const auto given = overrides_.find(Lower(name) + "." + key);
      Follows follows;
      in_device_ = true;
      Expression value = given != overrides_.end() ? Expression::Number(given->second)
                                                   : Resolved(stated, scope, follows, nullptr, 0);
      in_device_ = false;
      if (value.IsNumber() && std::isnan(value.number.value))
        Refuse("'{}=' has no value", Printable(key));
      if (values_ != nullptr && value.IsNumber() && key != "copies")
        values_->push_back({kind, name + "." + key, unit == "1" ? "" : unit, value.number.value,
                            follows, !unit.empty()});
      return value;
    };
    std::vector<Terminal> pins;
    for (const std::string& node : part.nodes) pins.push_back(Node(node, scope));
    ElementBuilder::Place(
        {part, name, std::move(pins),
         part.references.empty() ? -1 : ElementNamed(part.references[0], scope), scope.copies,
         netlist_.NominalCelsius(), netlist_.MosDefaults(), resolve},
        network_);
  }

  void AddSubcircuit(const Component& part, Scope& scope, int depth) {
    const Subcircuit& subcircuit = *part.subcircuit;
    Scope inner{subcircuit, &scope, &part, scope.prefix + part.name + ".", scope.copies};
    // A subcircuit that declares its own m means something of its own by it.
    if (FindAssignment(subcircuit.defaults, "m") == nullptr)
      inner.copies = scope.copies * Option(part, "m", 1, scope);
    for (size_t pin = 0; pin < part.nodes.size(); ++pin)
      inner.nodes[Lower(subcircuit.pins[pin])] = Node(part.nodes[pin], scope);
    AddAll(inner, depth + 1);
  }

  void AddAll(Scope& scope, int depth) {
    if (depth > limits::kSubcircuitDepth)
      Refuse("subcircuits nest deeper than the limit of {}", limits::kSubcircuitDepth);
    const std::vector<Component>& components = scope.subcircuit.components;
    // Every element gets its index first, since a card may name one that comes after it.
    for (const Component& part : components) {
      AtCard(*part.card, [&] {
        if (++parts_ > limits::kNetlistElements)
          Refuse("the circuit has over the limit of {} elements", limits::kNetlistElements);
        if (part.kind == Kind::kCoupling || part.kind == Kind::kDevice ||
            part.kind == Kind::kInstance)
          return;
        scope.elements[Lower(part.name)] = static_cast<int>(network_.elements.size());
        Element& element = network_.elements.emplace_back();
        element.from = Node(part.nodes[0], scope);
        element.to = Node(part.nodes[1], scope);
        element.name = scope.prefix + part.name;
      });
    }
    for (const Component& part : components) {
      AtCard(*part.card, [&] {
        if (part.kind == Kind::kCoupling) return;
        if (part.kind == Kind::kInstance) return AddSubcircuit(part, scope, depth);
        if (part.kind == Kind::kDevice) return AddDevice(part, scope);
        Element& element = network_.elements[ElementNamed(part.name, scope)];
        const Dual copies = scope.copies * Option(part, "m", 1, scope);
        if (!(copies.value > 0 && std::isfinite(copies.value))) Refuse("m= must be positive");
        part.IsSource() ? SetSource(part, copies, scope, element)
                        : SetPassive(part, copies, scope, element);
      });
    }
    for (const Component& part : components) {
      AtCard(*part.card, [&] {
        if (part.kind == Kind::kCoupling) AddCoupling(part, scope);
        if (!scope.elements.contains(Lower(part.name))) return;
        const int index = ElementNamed(part.name, scope);
        CheckControls(index);
        if (const auto& formula = network_.elements[index].formula;
            formula && formula->Mentions("ddt")) {
          Expression plain = WithoutRates(Expression(*formula), index, network_);
          network_.elements[index].formula = std::move(plain);
        }
      });
    }
  }

  /// SPICE knows the current only of a voltage source or an inductor.
  void CheckControls(int index) const {
    for (const Control& control : network_.elements[index].controls) {
      if (control.through < 0) continue;
      const Element& sensed = network_.elements[control.through];
      if (sensed.kind != Element::Kind::kVoltage &&
          (sensed.kind != Element::Kind::kInductor || sensed.formula))
        Refuse("the current of {} cannot be sensed; put a source of 0 V in series with it",
               Printable(sensed.name));
    }
  }

  const Netlist& netlist_;
  const Overrides& overrides_;
  Network& network_;
  std::vector<NamedValue>* values_;
  int first_node_;
  Scope top_;
  double kelvin_ = 0;
  bool in_device_ = false;
  std::set<std::pair<int, int>> coupled_;
  SetLevels set_levels_;
  int parts_ = 0;
  int64_t terms_ = 0;
};

}  // namespace

Network Expand(const Netlist& netlist, const Overrides& overrides,
               std::vector<NamedValue>* values) {
  Network network;
  network.celsius = netlist.Celsius();
  Expander(netlist, overrides, network, values).AddDeck();
  return network;
}

void AddInstance(const Netlist& library, const std::string& name, const std::vector<Terminal>& pins,
                 const Overrides& parameters, Network& network) {
  const Overrides none;
  Expander(library, none, network, nullptr).AddRoot(name, pins, parameters);
}

}  // namespace spu
