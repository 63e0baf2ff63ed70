// The switches that a voltage (S) or a current (W) works: SPICE's, which snaps, PSpice's smooth
// one, and LTspice's, which is smooth where its hysteresis is negative.

#include <cmath>
#include <optional>
#include "spu/base/pi.h"
#include "spu/elements/shapes.h"
#include "spu/netlist/element_builder.h"

namespace spu {
namespace {

/// From 0 at `off` to 1 at `on`, along the cubic that is flat at both.
Expression Cubic(const Expression& control, const Dual& off, const Dual& on) {
  const Expression x = Apply("u2", {(control - Constant(off)) / Constant(on - off)});
  return Apply("sqr", {x}) * (Constant(3) - Constant(2) * x);
}

void LoadSwitch(ElementBuilder& contact) {
  const bool by_current = !contact.TheCard().references.empty();
  const std::string letter = by_current ? "i" : "v";
  const bool of_pspice = contact.TheCard().model.value().type.ends_with("switch");
  if (contact.TheCard().nodes.size() != (by_current ? 2 : 4))
    Refuse("it has the wrong number of nodes");
  const Terminal plus = contact.Pin(0), minus = contact.Pin(1);
  const Expression v = contact.Volts(plus, minus);
  const Expression control =
      by_current ? contact.SensedAmperes() : contact.Volts(contact.Pin(2), contact.Pin(3));
  const Dual closed = 1 / contact.Listed("ron", 1),
             open = 1 / contact.Number("roff", of_pspice ? 1e6 : 1e12);
  const Dual threshold = contact.Number(letter + "t"), hysteresis = contact.Number(letter + "h");
  const Dual most = contact.Number("ilimit"), drop = contact.Number("vser"),
             width = contact.Number("epsilon");
  const bool starts_closed = contact.Flag("on"), one_way = contact.Flag("oneway");
  const double level = contact.Number("level", 1).value;
  contact.Flag("off");
  contact.Number("td");
  if (!(closed.value > 0 && open.value > 0 && std::isfinite(closed.value + open.value)))
    Refuse("its Ron= and Roff= must be positive");

  // How far it is closed, from 0 to 1. The logarithm of its conductance follows that.
  std::optional<Expression> share;
  if (!contact.Has(letter + "t") && (of_pspice || contact.Has(letter + "on"))) {
    share = Cubic(control, contact.Number(letter + "off"),
                  contact.Number(letter + "on", by_current ? 1e-3 : 1));
  } else if (hysteresis.value < 0 && level == 2) {
    share =
        Constant(0.5) +
        Apply("atan", {(control - Constant(threshold)) / Constant(-hysteresis)}) / Constant(kPi);
  } else if (hysteresis.value < 0) {
    share = Cubic(control, threshold + hysteresis, threshold - hysteresis);
  } else if (most.value == 0 && drop.value == 0 && !one_way && !contact.HasOthers() &&
             !contact.Has("level") && !contact.Has("noiseless") && !contact.Has("td")) {
    // Only ngspice's own switch remembers its state, but that one is open in .ac.
    contact.Replace("roff", 1 / open);
    contact.ForNgspice(by_current ? "csw" : "sw", InNgspice::kInTransients);
  }
  const Expression siemens =
      share ? Constant(open) * Apply("exp", {Apply("ln", {Constant(closed / open)}) * *share})
            : If(Below(Constant(starts_closed ? threshold - hysteresis : threshold + hysteresis),
                       control),
                 Constant(closed), Constant(open));
  const Expression across = v - Constant(drop);
  contact.Current(plus, minus, Saturated(siemens * (one_way ? Knee(across, width) : across), most));
  contact.NoiseCurrent(plus, minus, Constant(4 * kBoltzmann * contact.Kelvin()) * siemens);
}

}  // namespace

ElementType switch_type() {
  return {.letters = "sw",
          .least_pins = 3,
          .most_pins = 4,
          .models = {"sw", "vswitch", "csw", "iswitch"},
          .load = LoadSwitch};
}

}  // namespace spu
