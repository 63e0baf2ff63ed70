// LTspice's idealized diode: three straight pieces. The shape of its knees and of its limits, and
// its thermal noise, are inferred.

#include <algorithm>
#include <array>
#include "spu/elements/shapes.h"
#include "spu/netlist/element_builder.h"

namespace spu {
namespace {

bool IsIdealized(const Component& card) {
  return std::ranges::any_of(std::array{"ron", "roff", "vfwd", "vrev", "rrev"},
                             [&](const char* key) {
                               return FindAssignment(card.model.value().parameters, key) != nullptr;
                             });
}

void LoadIdealDiode(ElementBuilder& diode) {
  const Terminal anode = diode.Pin(0), cathode = diode.Pin(1);
  const Dual area = diode.Number("area", 1), on = diode.Number("ron", 1),
             off = 1 / diode.Number("roff", 1e12);
  const Expression v = diode.Volts(anode, cathode);
  // What flows beyond the leak, in one direction.
  const auto beyond = [&](const Expression& volts, const Dual& ohms, const char* width,
                          const char* most) {
    return Saturated(Constant(1 / ohms - off) * Knee(volts, diode.Number(width)),
                     diode.Number(most));
  };
  Expression current =
      Constant(off) * v + beyond(v - Constant(diode.Number("vfwd")), on, "epsilon", "ilimit");
  const Expression reverse = beyond(Constant(-diode.Number("vrev")) - v, diode.Number("rrev", on),
                                    "revepsilon", "revilimit");
  if (diode.Has("vrev")) current = current - reverse;
  current = Constant(area) * current;
  diode.Current(anode, cathode, current);
  diode.NoiseCurrent(
      anode, cathode,
      Constant(4 * kBoltzmann * diode.Kelvin()) * Apply("abs", {DerivativeByControl(current, 0)}));
  diode.Charge(anode, cathode,
               DepletionCharge(v, area * diode.Number("cjo"), diode.Number("vj", 1),
                               diode.Number("m", 0.5), diode.Number("fc", 0.5)));
  diode.Flag("off");
}

}  // namespace

ElementType ideal_diode_type() {
  return {.letters = "d",
          .models = {"d"},
          .load = LoadIdealDiode,
          .takes = IsIdealized,
          .is_model = true};
}

}  // namespace spu
