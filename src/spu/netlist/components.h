#pragma once

#include <functional>

#include "spu/netlist/netlist.h"

/// Reads the card of one element, in any of the dialects.
namespace spu {

/// What a card may refer to, from the subcircuit that it stands in.
struct Surroundings {
  /// Nothing if there is no such .model.
  std::function<std::optional<DeviceModel>(const std::string& lower)> model;
  /// Throws InputError if there is no such .subckt.
  std::function<const Subcircuit*(const std::string& name)> subcircuit;
  /// The formula with each .func put in its place, and with its constant parts worked out.
  std::function<Expression(const Expression&)> simplified;
};

/// Reads NAME=VALUE pairs to the end of the card. Makers' names and ratings are passed over.
Assignments ReadAssignments(Words& words, const Card& card, const Surroundings& around);

/// The element, and after it those that its Rser=, Rpar= and the like stand for.
std::vector<Component> ReadComponents(const Card& card, const Surroundings& around);

}  // namespace spu
