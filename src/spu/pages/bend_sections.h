#pragma once

#include "fitting/device/fit_options.h"
#include "spu/report/page.h"

namespace spu {

/// Of a fit that is not linear: each element's curve, and each channel's histogram and hops.
std::vector<PageSection> BendSections(const BoardFit& fit);

/// The hops of each channel that has two wells, in the data and in the model.
TextTable HopTable(const BoardFit& fit);

/// No rows unless the circuit has a potential with several wells.
TextTable WellTable(const Device& circuit);

}  // namespace spu
