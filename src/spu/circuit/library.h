#pragma once

#include <string>
#include <vector>

#include "spu/netlist/netlist.h"

namespace spu {

/// A subcircuit of netlists/spukit.lib.
struct LibraryPart {
  const Subcircuit* subcircuit = nullptr;
  /// As it stands in the file, with the comment above it.
  std::string text;
};

/// In the file's order, where each comes after those it uses.
const std::vector<LibraryPart>& PartLibrary();

const LibraryPart& FindLibraryPart(const std::string& name);

}  // namespace spu
