#include "spu/circuit/library.h"

#include "spu/base/text.h"

namespace spu {
namespace {

constexpr std::string_view kLibraryText =
#include "spukit.lib.inc"
    ;

/// Blank lines part the file's subcircuits.
std::vector<LibraryPart> ReadLibrary() {
  static std::deque<Netlist> netlists;
  std::vector<LibraryPart> library;
  LibraryPart next;
  for (const std::string& line : Split(kLibraryText, '\n')) {
    next.text = line.empty() ? "" : next.text + line + "\n";
    if (!line.starts_with(".ends")) continue;
    const NetlistText whole{"spukit.lib", std::string(kLibraryText), {}};
    next.subcircuit = &netlists.emplace_back(whole, Split(line, ' ').back()).Root();
    library.push_back(next);
  }
  return library;
}

}  // namespace

const std::vector<LibraryPart>& PartLibrary() {
  static const std::vector<LibraryPart> library = ReadLibrary();
  return library;
}

const LibraryPart& FindLibraryPart(const std::string& name) {
  for (const LibraryPart& part : PartLibrary()) {
    if (part.subcircuit->name == name) return part;
  }
  Fail("the subcircuit library has no {}", name);
}

}  // namespace spu
