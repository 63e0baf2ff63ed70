#pragma once

#include "fitting/resonator/resonator_fit.h"
#include "spu/report/page.h"

/// A lone resonator's fit in words, for the terminal and for pages alike.
namespace spu {

/// Of "L", "R", "C", "kappa0", "coil_R" or "series_R".
std::string UnitOfComponent(const std::string& name);

/// Its values, and its peaks if there are several.
std::vector<TextTable> ResonatorTables(const ResonatorFit& fit);

std::string ResonatorVerdict(const ResonatorFit& fit);

/// Its Q, or each of its Qs, under the name that a reader knows it by.
std::vector<Estimate> NamedQualities(const ResonatorFit& fit);

}  // namespace spu
