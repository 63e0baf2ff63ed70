// Bipolar, junction and MOS transistors. ngspice is the authority on them, so this has none of
// their equations. It only takes their series resistances out, as what is left behind those is a
// conductance and a capacitance at every frequency.

#include <algorithm>
#include <utility>
#include "spu/base/text.h"
#include "spu/netlist/element_builder.h"

namespace spu {
namespace {

/// Moves one of the model's resistances out, ahead of a pin.
void MoveOut(ElementBuilder& transistor, const std::string& key, size_t pin, const Dual& area) {
  if (!transistor.Has(key)) return;
  transistor.ResistorAhead(pin, transistor.Number(key) / area);
  transistor.Replace(key, 0);
}

void MoveOutOfBipolar(ElementBuilder& transistor, const Dual& area) {
  constexpr size_t kCollector = 0, kBase = 1, kEmitter = 2;
  MoveOut(transistor, "rc", kCollector, area);
  MoveOut(transistor, "re", kEmitter, area);
  // The share of the base's resistance that changes with the current stays inside.
  const Dual most = transistor.Number("rb"), least = transistor.Number("rbm", most);
  if (!(least.value > 0 && least.value <= most.value)) return;
  const Terminal outer = transistor.Pin(kBase);
  transistor.ResistorAhead(kBase, least / area);
  transistor.Replace("rb", most - least);
  transistor.Replace("rbm", 0);
  // A share of the collector's capacitance hangs on the pin, and not behind the resistance.
  const Dual inside = transistor.Number("xcjc", 1), farads = transistor.Number("cjc");
  if (inside.value >= 1 || farads.value == 0) return;
  transistor.Replace("cjc", farads * inside);
  transistor.Replace("xcjc", 1);
  std::vector<Terminal> junction = {outer, transistor.Pin(kCollector)};
  if (transistor.TheCard().model.value().type == "pnp") std::swap(junction[0], junction[1]);
  transistor.AlsoForNgspice('d', junction,
                            {{"is", 1e-28},
                             {"cjo", area * farads * (1 - inside)},
                             {"vj", transistor.Number("vjc", 0.75)},
                             {"m", transistor.Number("mjc", 0.33)},
                             {"fc", transistor.Number("fc", 0.5)}});
}

void LoadTransistor(ElementBuilder& transistor) {
  const auto vary = [&](const char* key, const char* unit) {
    if (transistor.Has(key)) transistor.Varied(key, 0, unit, NamedValue::Kind::kOfModel);
  };
  const std::string& type = transistor.TheCard().model.value().type;
  const bool bipolar = type == "npn" || type == "pnp", junction = type.ends_with("jf");
  if (Lower(transistor.TheCard().name)[0] != (bipolar ? 'q' : junction ? 'j' : 'm'))
    Refuse("a .model of the type {} is not for this kind of transistor", type);
  if (bipolar) {
    vary("bf", "1");
    vary("is", "A");
    vary("cjc", "F");
  } else {
    vary(junction ? "beta" : "kp", "A/V²");
    vary("vto", "V");
  }
  const Dual area = transistor.Number("area", 1);
  // Resistances that change with the temperature stay inside, and so do those of the later models.
  const bool warms =
      transistor.Kelvin() != transistor.NominalKelvin() &&
      std::ranges::any_of(transistor.TheCard().model.value().parameters, [](const Assignment& one) {
        return one.name.size() > 2 && Lower(one.name).starts_with("tr");
      });
  if (!warms && transistor.Number("level", 1).value <= (bipolar ? 1 : 3)) {
    if (bipolar) MoveOutOfBipolar(transistor, area);
    if (type == "vdmos") MoveOut(transistor, "rg", 1, 1);
    if (!bipolar && type != "vdmos") {
      MoveOut(transistor, "rd", 0, area);
      MoveOut(transistor, "rs", 2, area);
    }
  }
  // A substrate that has no pin is at ground.
  if (bipolar && (transistor.Number("cjs").value != 0 || transistor.Number("ccs").value != 0))
    transistor.GroundPinsUpTo(4);
  transistor.ForNgspice(type);
}

}  // namespace

ElementType transistor_type() {
  return {.letters = "qmj",
          .least_pins = 3,
          .most_pins = 4,
          .models = {"npn", "pnp", "nmos", "pmos", "vdmos", "njf", "pjf"},
          .load = LoadTransistor,
          .is_model = true};
}

}  // namespace spu
