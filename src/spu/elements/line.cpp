// The transmission line T: an impedance and a delay, or in PSpice also a lossy line.

#include "spu/elements/waves.h"
#include "spu/netlist/element_builder.h"

namespace spu {
namespace {

void LoadLine(ElementBuilder& line) {
  if (line.Has("len")) return LoadLossyLine(line);
  if (!line.Has("td") && !line.Has("f")) Refuse("it needs Td=, or F= and NL=");
  const Dual ohms = line.Varied(line.Has("zo") ? "zo" : "z0", 50, "Ω");
  const Dual seconds =
      line.Has("td") ? line.Varied("td", 0, "s") : line.Number("nl", 0.25) / line.Number("f");
  if (!(ohms.value > 0 && seconds.value > 0))
    Refuse("its impedance and its delay must be positive");
  LoadWaves(line, Constant(ohms), Apply("exp", {Constant(-seconds) * LaplaceS()}));
  line.KeepCard();
}

}  // namespace

ElementType line_type() {
  return {.letters = "t", .least_pins = 4, .most_pins = 4, .load = LoadLine};
}

}  // namespace spu
