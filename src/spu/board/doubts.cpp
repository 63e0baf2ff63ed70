#include "spu/board/doubts.h"

#include <fmt/format.h>

#include <cmath>
#include <numbers>

#include "spu/base/notices.h"
#include "spu/base/text.h"
#include "spu/base/units.h"

namespace spu {

void WarnOfFailedFit(const Device& device) {
  if (!device.fit || device.fit->acceptable) return;
  Warn(
      fmt::format("the fit of '{}' did not explain its data, so nothing that rests on it is "
                  "reliable; spu device show gives its findings",
                  Printable(device.name)));
}

void WarnOfUnits(const Device& device, const std::string& source) {
  for (int cell = 0; cell < device.CellCount(); ++cell) {
    const Cell& values = device.cells[cell];
    for (const double farads : values.capacitance_f) {
      const double hertz =
          1 / (2 * std::numbers::pi * std::sqrt(device.EffectiveInductance(cell) * farads));
      if (hertz > 5e-4 * device.sample_rate_hz && hertz < 100 * device.sample_rate_hz) continue;
      return Warn(
          fmt::format("{}: cells[{}] has {} and {}, so it resonates at {}, but is sampled at {}; "
                      "values are in SI units, as in 1e-9 for 1 nF",
                      source, cell, FormatSi(values.inductance_h, "H", 3), FormatSi(farads, "F", 3),
                      FormatSi(hertz, "Hz", 3), FormatSi(device.sample_rate_hz, "Hz", 3)));
    }
  }
}

}  // namespace spu
