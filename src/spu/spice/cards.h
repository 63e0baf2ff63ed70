#pragma once

#include <string>
#include <vector>

#include "spu/circuit/circuit.h"

namespace spu {

/// "2.1u", "470p", "12meg": nine digits at most, for people to read.
std::string EngineeringNumber(double value);

/// With all its digits.
std::string ExactNumber(double value);

/// A part's line in a netlist.
std::string Card(const Part& part, std::string (*number)(double));

/// Users' subcircuits, rewritten card by card from what an allow-list lets through, so that nothing
/// in them can run a command or read a file. Throws InputError, with the line, for anything else,
/// and for a subcircuit that lacks the pins or the parameters that its role needs.
std::string VettedModels(const std::vector<PartModel>& models);

}  // namespace spu
