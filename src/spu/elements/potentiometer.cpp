// The potentiometer of XSPICE, which KiCad writes: one end, the wiper, and the other end.

#include <algorithm>
#include <cmath>
#include "spu/netlist/element_builder.h"

namespace spu {
namespace {

void LoadPotentiometer(ElementBuilder& track) {
  constexpr double kNearestToEnd = 1e-9;
  const Dual ohms = track.Varied("r", 1e5, "Ω");
  Dual position = track.Varied("position", 0.5, "1");
  if (std::abs(position.value - 0.5) > 0.5 - kNearestToEnd)
    position = std::clamp(position.value, kNearestToEnd, 1 - kNearestToEnd);
  track.Resistor(track.Pin(0), track.Pin(1), ohms * position, true);
  track.Resistor(track.Pin(1), track.Pin(2), ohms * (1 - position), true);
}

}  // namespace

ElementType potentiometer_type() {
  return {.letters = "a",
          .least_pins = 3,
          .most_pins = 3,
          .models = {"potentiometer"},
          .load = LoadPotentiometer};
}

}  // namespace spu
