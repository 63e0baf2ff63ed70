#pragma once

#include "fitting/device/fit_options.h"
#include "spu/report/page.h"
#include "spu/report/plot.h"

namespace spu {

/// Each ring-down, sweep and driven response beside its model. There are none for noise alone.
std::vector<PageSection> TraceSections(const std::vector<FittedTrace>& traces);

/// Logarithmic, unless the band is narrow.
Axis FrequencyAxis(const Vector& hz);

/// In degrees, without jumps, and as near to `guide` as whole turns allow if there is one.
Vector Phases(const ComplexVector& values, const Vector& guide = {});

/// A mark for each line that was set aside, a little above a curve.
Series LineMarks(const Vector& frequency_hz, const Vector& curve,
                 const std::vector<SpectralLine>& lines);

/// The table of those lines; nothing if there are none. `unit` is as for LineTable.
std::vector<PageSection> LineSections(const std::vector<SpectralLine>& lines,
                                      const std::string& unit = "V");

}  // namespace spu
