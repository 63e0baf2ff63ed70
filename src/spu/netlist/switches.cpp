#include "spu/netlist/switches.h"

#include <span>
#include <utility>

#include "spu/base/text.h"
#include "spu/netlist/functions.h"

namespace spu {
namespace {

using Followed = std::set<std::string>;

Expression WithControlsAt(const Expression& formula, const std::vector<double>& values) {
  if (formula.kind == Expression::Kind::kControl) return Expression::Number(values[formula.index]);
  if (formula.kind != Expression::Kind::kCall) return formula;
  std::vector<Expression> operands;
  for (const Expression& operand : formula.operands)
    operands.push_back(WithControlsAt(operand, values));
  return Apply(formula.name, std::move(operands));
}

class SwitchSettler {
 public:
  SwitchSettler(const Expansion& expansion, Network& network)
      : expansion_(expansion), network_(network) {}

  void Run() {
    for (Element& element : network_.elements) SettleSmoothSwitch(element);
    std::erase_if(network_.semiconductors,
                  [&](const Semiconductor& part) { return BecomesResistor(part); });
  }

 private:
  void List(NamedValue::Kind kind, const std::string& name, double ohms,
            const Followed& follows) const {
    if (expansion_.values != nullptr)
      expansion_.values->push_back({kind, name, "Ω", ohms, follows});
  }

  /// A voltage that constant sources hold between two nodes.
  struct HeldVolts {
    double volts = 0;
    /// Whether a formula sets any of those sources, and the parameters of such formulas.
    bool by_formula = false;
    Followed follows;
  };
  std::optional<HeldVolts> HeldBetween(Terminal plus, Terminal minus) const {
    std::map<Terminal, HeldVolts> held = {{minus, {}}};
    for (size_t known = 0; std::exchange(known, held.size()) < held.size();) {
      for (const Element& source : network_.elements) {
        if (source.kind != Element::Kind::kVoltage || !source.controls.empty() || source.formula ||
            held.contains(source.from) == held.contains(source.to))
          continue;
        const bool upward = held.contains(source.to);
        HeldVolts next = held.at(upward ? source.to : source.from);
        next.volts += upward ? source.value.value : -source.value.value;
        if (const auto set = expansion_.set_levels.find(source.name);
            set != expansion_.set_levels.end()) {
          next.by_formula = true;
          next.follows.insert(set->second.begin(), set->second.end());
        }
        held[upward ? source.from : source.to] = std::move(next);
      }
    }
    return held.contains(plus) ? std::optional(held.at(plus)) : std::nullopt;
  }

  /// PSpice's switch is a current that follows its own voltage, which is its first control, and
  /// that of its control pins. It is a resistor if a parameter holds the second.
  void SettleSmoothSwitch(Element& element) {
    if (!element.formula || Lower(element.name.substr(element.name.rfind('.') + 1, 1)) != "s")
      return;
    std::vector<double> volts = {1};
    Followed follows;
    for (const Control& control : std::span(element.controls).subspan(1)) {
      const auto held = HeldBetween(control.plus, control.minus);
      if (!held || !held->by_formula) return;
      volts.push_back(held->volts);
      follows.insert(held->follows.begin(), held->follows.end());
    }
    const Expression siemens = WithControlsAt(*element.formula, volts);
    if (siemens.IsNumber() && siemens.number.value > 0)
      element = ContactOf(element.name, element.from, element.to, 1 / siemens.number, follows);
  }

  /// The resistor that a switch is, unless its value is replaced.
  Element ContactOf(const std::string& name, Terminal from, Terminal to, const Dual& ohms,
                    const Followed& follows) {
    const auto given = expansion_.overrides.find(Lower(name));
    const bool own = given == expansion_.overrides.end();
    Element contact{.from = from,
                    .to = to,
                    .value = own ? ohms : given->second,
                    .name = name,
                    .kelvin = expansion_.kelvin};
    List(NamedValue::Kind::kResistor, name, contact.value.value, own ? follows : Followed());
    return contact;
  }

  /// A switch that a parameter holds open or closed is a resistor. Returns whether it was added as
  /// one.
  bool BecomesResistor(const Semiconductor& part) {
    const auto number = [&](std::string_view name, double otherwise) {
      for (const auto* list : {&part.model, &part.options}) {
        for (const auto& entry : *list) otherwise = entry.first == name ? entry.second : otherwise;
      }
      return otherwise;
    };
    if (part.letter != 's') return false;
    std::optional<HeldVolts> control = HeldBetween(part.pins[2], part.pins[3]);
    const auto given = expansion_.overrides.find(Lower(part.name) + ".ron");
    const Dual closed = given != expansion_.overrides.end() ? given->second : number("ron", 1);
    // Within its hysteresis, a switch's state depends on its past.
    if (!control || !control->by_formula || !(closed.value > 0) ||
        std::abs(control->volts - number("vt", 0)) <= std::abs(number("vh", 0)))
      return false;
    const Dual ohms = control->volts > number("vt", 0) ? closed : number("roff", 1e12);
    control->follows.insert(Lower(part.name) + ".ron");
    List(NamedValue::Kind::kParameter, part.name + ".ron", closed.value, {});
    network_.elements.push_back(
        ContactOf(part.name, part.pins[0], part.pins[1], ohms / number("m", 1), control->follows));
    return true;
  }

  const Expansion& expansion_;
  Network& network_;
};

}  // namespace

void SettleSwitches(const Expansion& expansion, Network& network) {
  SwitchSettler(expansion, network).Run();
}

}  // namespace spu
