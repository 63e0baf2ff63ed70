// The lossy transmission line O, with an LTRA model.

#include "spu/elements/waves.h"
#include "spu/netlist/element_builder.h"

namespace spu {
namespace {

void LoadLtra(ElementBuilder& line) {
  LoadLossyLine(line);
  // These only steer how SPICE steps it.
  for (const char* key : {"rel", "abs", "compactrel", "compactabs"}) line.Number(key);
  line.KeepCard();
}

}  // namespace

ElementType lossy_line_type() {
  return {.letters = "o", .least_pins = 4, .most_pins = 4, .models = {"ltra"}, .load = LoadLtra};
}

}  // namespace spu
