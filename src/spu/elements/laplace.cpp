// A source that follows the voltage of its third pin through a function of s.

#include "spu/elements/waves.h"

namespace spu {
namespace {

void LoadLaplace(ElementBuilder& source) {
  const bool volts = source.Has("volts");
  const Expression transfer = source.Formula(volts ? "volts" : "amperes"),
                   input = source.Volts(source.Pin(2));
  const Expression output = Through(input, transfer);
  if (volts) return source.Voltage(source.Pin(0), source.Pin(1), output);
  source.Current(source.Pin(0), source.Pin(1), output);
}

}  // namespace

ElementType laplace_type() {
  return {.letters = {kLaplaceLetter}, .least_pins = 3, .most_pins = 3, .load = LoadLaplace};
}

}  // namespace spu
