#pragma once

#include <functional>

#include "spu/netlist/netlist.h"

/// Reads the card of one element, in any of the dialects.
namespace spu {

/// How a formula is to be read: see Meaning.
struct Reading {
  SpiceDialect dialect = SpiceDialect::kPlain;
  bool behavioural = false;
};

/// What a card may refer to, from the subcircuit that it stands in.
struct Surroundings {
  /// Nothing if there is no such .model.
  std::function<std::optional<DeviceModel>(const std::string& lower)> model;
  /// Throws InputError if there is no such .subckt.
  std::function<const Subcircuit*(const std::string& name)> subcircuit;
  /// The formula with each .func put in its place, and with its constant parts worked out.
  std::function<Expression(const Expression&, Reading)> simplified;
  /// Whether a K card names an inductor, which is given in lower case.
  std::function<bool(const std::string& lower)> coupled;
  /// The end of a message about a name that is not found.
  std::string missing;
};

/// Reads NAME=VALUE pairs to the end of the card. Makers' names and ratings are passed over.
/// A word with no value, such as "noiseless", is taken to be 1.
Assignments ReadAssignments(Words& words, const Card& card, const Surroundings& around);

/// The element, and after it those that its Rser=, Rpar= and the like stand for.
std::vector<Component> ReadComponents(const Card& card, const Surroundings& around);

}  // namespace spu
