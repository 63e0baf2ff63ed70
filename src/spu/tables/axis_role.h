#pragma once

#include "spu/tables/column_roles.h"

namespace spu {

/// The first half of AssignRoles: finds the axis, whether it is a time or a frequency, and its
/// unit. Against frequency it leaves the kind as kSpectrum, which the other columns may turn into a
/// sweep.
void FindAxis(const ColumnEvidence& evidence, ColumnRoles& roles);

}  // namespace spu
