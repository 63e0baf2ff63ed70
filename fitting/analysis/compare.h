#pragma once

#include <string>
#include <vector>

#include "spu/board/device.h"

namespace spu {

/// One parameter in two devices.
struct Change {
  std::string name;
  double first = 0;
  /// Brought to the first device's scale.
  double second = 0;
  /// Of log(second / first); 0 where neither device has a fit.
  double sigma = 0;
  bool moved = false;

  double Fraction() const { return first == second ? 0 : second / first - 1; }
};

struct Comparison {
  /// For each parameter that both devices determine, and each gain or flaw that either has fitted.
  std::vector<Change> changes;
  /// In sigmas: chance alone moves some parameter this far in one comparison of a thousand.
  double threshold = 0;
  /// Other readings of the same change, where a board's scale leaves a choice.
  std::vector<std::string> notes;
};

/// Which values differ by more than their errors. The two anchors do not matter: each group of
/// cells that both fits tie together is brought to the scale at which most of its values agree, or,
/// if most do not, to the same mean capacitance. Throws InputError if the devices differ in their
/// parts. Of two circuits, the tolerances that both fits share cancel in the same way, and the
/// products that both fix are compared too.
Comparison Compare(const Device& first, const Device& second);

}  // namespace spu
