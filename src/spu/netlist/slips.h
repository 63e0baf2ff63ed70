#pragma once

#include <string>
#include <vector>

#include "spu/netlist/netlist.h"

/// What a netlist may say that its author hardly meant.
namespace spu {

/// Remarks on a resistance or a parameter in "M", which is milli to every SPICE and mega to every
/// schematic. Throws InputError for a number in "a", which is atto to some and a unit to others.
void CheckNumbers(const Card& card, std::vector<std::string>& remarks);

/// Takes out the independent sources of a top level that are wired to nothing, with a remark.
void LeaveOutLooseSources(std::vector<Component>& components, std::vector<std::string>& remarks);

}  // namespace spu
