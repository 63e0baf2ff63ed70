#pragma once

#include <string>
#include <vector>

#include "spu/netlist/netlist.h"

/// The devices of src/spu/elements. A file NAME.cpp there defines `ElementType NAME_type()`, and
/// the build lists it.
namespace spu {

class ElementBuilder;

struct ElementType {
  /// Those that its card may start with, in lower case.
  std::string letters;
  /// How many words stand between its name and its model.
  size_t least_pins = 2, most_pins = 2;
  /// The types of .model that it takes. Without any, its card names no model.
  std::vector<std::string> models;
  /// Gives its equations.
  void (*load)(ElementBuilder&) = nullptr;
  /// If set, it takes only the cards for which this holds, and takes those first.
  bool (*takes)(const Component&) = nullptr;
  /// Whether its card has the type itself, as in "OTA", in the place of a .model's name.
  bool names_its_type = false;
  /// Whether it is a model of a real device, whose numbers are not parts that one could measure.
  bool is_model = false;
};

/// No card starts with it. It is for the source that follows another through a function of s.
constexpr char kLaplaceLetter = '%';

/// What the cards of all types with one letter look like.
struct DeviceSyntax {
  size_t least_pins = 0, most_pins = 0;
  bool has_model = false;
  std::vector<std::string> own_types;
};

/// Both throw InputError if there is no such type.
DeviceSyntax SyntaxOf(char letter);
const ElementType& FindElementType(char letter, const Component& card);

}  // namespace spu
