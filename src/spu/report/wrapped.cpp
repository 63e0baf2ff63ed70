#include "spu/report/wrapped.h"

#include "spu/base/text.h"

namespace spu {

std::string Wrapped(const std::string& text, size_t indent) {
  std::string wrapped;
  size_t column = indent;
  const std::vector<std::string> words = Split(text, ' ');
  for (auto next = words.begin(); next != words.end();) {
    // A number stays on one line with its error and its unit.
    std::string word = *next++;
    while (next != words.end() && !word.empty() &&
           (word.ends_with("±") || (word.back() >= '0' && word.back() <= '9' && Width(*next) <= 3)))
      word += " " + *next++;
    if (column > indent && column + Width(word) > 96)
      wrapped += "\n" + std::string(column = indent, ' ');
    if (column > indent) wrapped += ' ';
    wrapped += word;
    column += Width(word) + 1;
  }
  return wrapped;
}

}  // namespace spu
