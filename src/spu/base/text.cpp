#include "spu/base/text.h"

#include <fmt/format.h>

#include <algorithm>
#include <boost/locale/utf.hpp>
#include <numeric>
#include <utility>

namespace spu {
namespace {

/// Letters put in, left out, replaced, or swapped with the next.
size_t EditDistance(std::string_view a, std::string_view b) {
  std::vector<size_t> row(b.size() + 1), last = row, before = row;
  std::iota(row.begin(), row.end(), 0);
  for (size_t i = 1; i <= a.size(); ++i) {
    before = std::exchange(last, row);
    row[0] = i;
    for (size_t j = 1; j <= b.size(); ++j) {
      row[j] =
          std::min({last[j - 1] + (a[i - 1] == b[j - 1] ? 0 : 1), last[j] + 1, row[j - 1] + 1});
      if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
        row[j] = std::min(row[j], before[j - 2] + 1);
    }
  }
  return row.back();
}

/// The bytes of the printable UTF-8 character that `text` starts with, or 0.
size_t CharacterBytes(std::string_view text) {
  namespace utf = boost::locale::utf;
  const char* next = text.data();
  const utf::code_point letter = utf::utf_traits<char>::decode(next, next + text.size());
  const bool control = letter < 0x20 || (letter >= 0x7F && letter < 0xA0);
  return control || !utf::is_valid_codepoint(letter) ? 0 : next - text.data();
}

}  // namespace

std::string_view Trim(std::string_view text) {
  const size_t first = text.find_first_not_of(" \t\r\n");
  if (first == std::string_view::npos) return {};
  return text.substr(first, text.find_last_not_of(" \t\r\n") - first + 1);
}

std::string Lower(std::string_view text) {
  std::string lower(text);
  for (char& letter : lower) {
    if (letter >= 'A' && letter <= 'Z') letter = static_cast<char>(letter - 'A' + 'a');
  }
  return lower;
}

std::vector<std::string> Split(std::string_view text, char separator) {
  std::vector<std::string> pieces;
  for (size_t end = text.find(separator); end != std::string_view::npos;
       end = text.find(separator)) {
    pieces.emplace_back(text.substr(0, end));
    text.remove_prefix(end + 1);
  }
  pieces.emplace_back(text);
  return pieces;
}

std::vector<std::string> WordsOf(std::string_view text) {
  std::string blanks(text);
  std::replace(blanks.begin(), blanks.end(), '\t', ' ');
  std::vector<std::string> words = Split(blanks, ' ');
  std::erase(words, "");
  return words;
}

std::string Join(const std::vector<std::string>& pieces, std::string_view separator) {
  return fmt::to_string(fmt::join(pieces, separator));
}

void ReplaceAll(std::string& text, std::string_view from, std::string_view to) {
  std::string replaced;
  size_t done = 0;
  for (size_t at = text.find(from); at != std::string::npos; at = text.find(from, done)) {
    replaced.append(text, done, at - done).append(to);
    done = at + from.size();
  }
  if (done > 0) text = replaced.append(text, done);
}

std::string Printable(std::string_view text, size_t most) {
  std::string safe;
  while (!text.empty()) {
    if (safe.size() >= most) return safe + "...";
    const size_t size = CharacterBytes(text);
    safe += size > 0 ? text.substr(0, size) : "?";
    text.remove_prefix(std::max<size_t>(size, 1));
  }
  return safe;
}

std::string Listed(const std::vector<std::string>& names, size_t most) {
  return Printable(Join(names, ", "), most);
}

std::string Suggestion(std::string_view word, const std::vector<std::string>& choices) {
  const std::string lower = Lower(word.substr(0, 64));
  size_t least = 2 + lower.size() / 4;
  std::string nearest;
  for (const std::string& choice : choices) {
    const bool completes = lower.size() > 3 && Lower(choice).starts_with(lower);
    const size_t distance = completes ? 1 : EditDistance(lower, Lower(choice));
    if (distance < least) {
      least = distance;
      nearest = choice;
    }
  }
  return nearest.empty() ? "" : fmt::format("; did you mean '{}'?", nearest);
}

size_t Width(std::string_view text) {
  return std::count_if(text.begin(), text.end(), [](char byte) { return (byte & 0xC0) != 0x80; });
}

std::string Count(long long number, std::string_view noun) {
  return fmt::format("{} {}{}", number, noun, number == 1 ? "" : "s");
}

}  // namespace spu
