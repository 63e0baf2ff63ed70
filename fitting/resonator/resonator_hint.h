#pragma once

#include <functional>

#include "fitting/resonator/resonator_fit.h"

namespace spu {

/// Fits the same data with other options, and for a spectrum as aliased at a rate.
using Refit = std::function<ResonatorFit(const ResonatorOptions&, std::optional<double> rate_hz)>;

/// If the fit failed, tries the usual remedies, and adds a finding for the first that works.
/// `likely_rate_hz` is for a spectrum that may be aliased, but was not said to be.
void AddHint(ResonatorFit& fit, const ResonatorOptions& options,
             std::optional<double> likely_rate_hz, const Refit& refit);

}  // namespace spu
