#include "spu/netlist/switches.h"

#include <utility>

#include <algorithm>
#include <cmath>
#include "spu/base/text.h"
#include "spu/netlist/functions.h"

namespace spu {
namespace {

using Followed = std::set<std::string>;

class SwitchSettler {
 public:
  SwitchSettler(const Expansion& expansion, Network& network)
      : expansion_(expansion), network_(network) {}

  void Run() {
    for (Element& element : network_.elements) Settle(element);
  }

 private:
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

  /// Within its hysteresis, a switch's state depends on its past.
  bool InHysteresis(const std::string& name, double volts) const {
    const auto part = std::ranges::find(network_.semiconductors, name, &Semiconductor::name);
    if (part == network_.semiconductors.end()) return false;
    double threshold = 0, width = 0;
    for (const auto& [key, number] : part->model) {
      threshold = key == "vt" ? number.value : threshold;
      width = key == "vh" ? number.value : width;
    }
    return std::abs(volts - threshold) <= width;
  }

  /// A switch is a current that follows its own voltage, which is its first control, and that of
  /// its control pins. It is a resistor if a parameter holds the second.
  void Settle(Element& element) {
    if (!element.formula || element.controls.size() != 2 ||
        Lower(element.name.substr(element.name.rfind('.') + 1, 1)) != "s")
      return;
    if (expansion_.set_levels.empty()) return;
    std::optional<HeldVolts> held =
        HeldBetween(element.controls[1].plus, element.controls[1].minus);
    if (!held || !held->by_formula || InHysteresis(element.name, held->volts)) return;
    const Expression siemens =
        Substituted(DerivativeByControl(*element.formula, 0), [&](const Expression& leaf) {
          const bool is_held = leaf.kind == Expression::Kind::kControl && leaf.index == 1;
          return is_held ? Expression::Number(held->volts) : leaf;
        });
    if (!siemens.IsNumber() || !(siemens.number.value > 0)) return;
    // Its value may be replaced, as that of an open contact is.
    const std::string name = element.name;
    const auto given = expansion_.overrides.find(Lower(name));
    const bool own = given == expansion_.overrides.end();
    element = {.from = element.from,
               .to = element.to,
               .value = own ? 1 / siemens.number : given->second,
               .name = name,
               .kelvin = element.noises.empty() ? 0 : expansion_.kelvin};
    std::erase_if(network_.semiconductors,
                  [&](const Semiconductor& one) { return one.name == name; });
    if (expansion_.values == nullptr) return;
    if (std::ranges::count(*expansion_.values, name + ".ron", &NamedValue::name) > 0)
      held->follows.insert(Lower(name) + ".ron");
    expansion_.values->push_back({NamedValue::Kind::kResistor, name, "Ω", element.value.value,
                                  own ? held->follows : Followed()});
  }

  const Expansion& expansion_;
  Network& network_;
};

}  // namespace

void SettleSwitches(const Expansion& expansion, Network& network) {
  SwitchSettler(expansion, network).Run();
}

}  // namespace spu
