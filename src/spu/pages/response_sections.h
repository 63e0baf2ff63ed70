#pragma once

#include <vector>

#include "fitting/device/fit_options.h"
#include "spu/report/page.h"

namespace spu {

/// The measured response of each cell and of each coupler, beside the model's. There are none for
/// a fit of spectra.
std::vector<PageSection> ResponseSections(const BoardFit& fit);

}  // namespace spu
