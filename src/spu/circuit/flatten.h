#pragma once

#include "spu/circuit/schematic.h"
#include "spu/netlist/network.h"

namespace spu {

/// A board's elements, without those through which no current can flow. The first nodes are the
/// cells, in their order.
Network Flatten(const Schematic& schematic);

}  // namespace spu
