#include "spu/circuit/library.h"

#include "spu/base/error.h"
#include "spu/base/text.h"

namespace spu {
namespace {

constexpr std::string_view kLibraryText =
#include "spukit.lib.inc"
    ;

std::vector<Subcircuit> ParseLibrary() {
  std::vector<Subcircuit> library;
  Subcircuit next;
  for (std::string line : Split(kLibraryText, '\n')) {
    next.text += line + "\n";
    std::erase_if(line, [](char letter) { return letter == '{' || letter == '}'; });
    const std::vector<std::string> words = Split(line, ' ');
    if (line.empty()) {
      next = {};
    } else if (words[0] == ".subckt") {
      next.name = words[1];
      for (size_t i = 2; i < words.size() && words[i].find('=') == std::string::npos; ++i) {
        next.pins.push_back(words[i]);
      }
    } else if (words[0] == ".ends") {
      library.push_back(next);
    } else if (line[0] != '*') {
      next.cards.push_back(words);
    }
  }
  return library;
}

}  // namespace

const std::vector<Subcircuit>& SubcircuitLibrary() {
  static const std::vector<Subcircuit> library = ParseLibrary();
  return library;
}

const Subcircuit& FindSubcircuit(const std::string& name) {
  for (const Subcircuit& subcircuit : SubcircuitLibrary()) {
    if (subcircuit.name == name) return subcircuit;
  }
  Fail("the subcircuit library has no {}", name);
}

}  // namespace spu
