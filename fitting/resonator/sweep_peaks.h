#pragma once

#include "fitting/data/traces/measured_response.h"

namespace spu {

/// A band for each peak or dip of a sweep that stands out from its ripple and its noise, the
/// highest first. Peaks that lie close share one. If any is broad, the whole band comes last. It
/// assumes no model.
std::vector<Band> BandsOfPeaks(const MeasuredResponse& sweep);

}  // namespace spu
