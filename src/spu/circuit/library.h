#pragma once

#include <string>
#include <vector>

namespace spu {

/// A subcircuit of netlists/spukit.lib.
struct Subcircuit {
  std::string name;
  std::vector<std::string> pins;
  /// Its cards, word by word, with the braces taken off parameters.
  std::vector<std::vector<std::string>> cards;
  /// As it stands in the file, with the comment above it.
  std::string text;
};

/// In the file's order, where each comes after those it uses.
const std::vector<Subcircuit>& SubcircuitLibrary();

const Subcircuit& FindSubcircuit(const std::string& name);

}  // namespace spu
