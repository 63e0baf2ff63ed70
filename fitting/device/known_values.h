#pragma once

#include "fitting/device/fit_options.h"
#include "spu/board/scaling.h"

namespace spu {

/// The sigma that the options give a known value: of its logarithm, or of the value itself if its
/// scaling is linear. It is 0 for an exact one. Throws InputError if it is no possible sigma.
double SigmaOfKnown(const FitOptions& options, const std::string& name, Scaling scaling);

}  // namespace spu
