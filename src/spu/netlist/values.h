#pragma once

#include <map>

#include "spu/netlist/dual.h"

namespace spu {

/// Numbers by their keys. A key of 0 or more is a parameter of a System. Those below 0 are for
/// numbers that belong to the data, such as a channel's floor or the start of a capture.
using Values = std::map<ParameterKey, double>;

}  // namespace spu
