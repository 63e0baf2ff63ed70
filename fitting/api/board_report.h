#pragma once

#include <set>

#include "fitting/core/problem.h"
#include "fitting/core/uncertainty.h"
#include "spu/board/parameter.h"

namespace spu {

/// Fills a record's parameters, correlation and derived values from a solved problem of a board.
/// `given` were held at known values. What the data leave undetermined is not listed, and gets a
/// finding. Returns the device, with those values back at nominal. The correlations of a large
/// board take much memory, so they can be left out.
Device ReportEstimates(Problem& problem, const Uncertainty& uncertainty, const Device& nominal,
                       const std::set<Parameter>& given, FitRecord& record,
                       bool with_correlation = true);

/// The capacitor that would give a pair the same covariance with no resistance in series, when the
/// two cells are alone, at bank 0 and at one temperature.
double EffectiveCoupling(const Device& device, int coupler);

}  // namespace spu
