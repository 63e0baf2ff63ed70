#include "spu/netlist/numbers.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>

#include "spu/base/text.h"
#include "spu/base/units.h"

namespace spu {
namespace {

struct Prefix {
  std::string_view letters;
  int exponent;
  double factor = 1;
};

/// Longer spellings come first. There are two signs for micro, and "r" marks the decimal point of
/// a resistance. A mil is a thousandth of an inch. An "a" is atto only ahead of farads.
constexpr std::array<Prefix, 14> kPrefixes = {{{"meg", 6},
                                               {"af", -18},
                                               {"mil", -6, 25.4},
                                               {"µ", -6},
                                               {"μ", -6},
                                               {"t", 12},
                                               {"g", 9},
                                               {"k", 3},
                                               {"r", 0},
                                               {"m", -3},
                                               {"u", -6},
                                               {"n", -9},
                                               {"p", -12},
                                               {"f", -15}}};

std::string_view TakeDigits(std::string_view& text) {
  const std::string_view digits = text.substr(0, text.find_first_not_of("0123456789"));
  text.remove_prefix(digits.size());
  return digits;
}

std::optional<int> TakeExponent(std::string_view& text) {
  if (!text.starts_with('e') && !text.starts_with('E')) return std::nullopt;
  std::string_view rest = text.substr(1);
  const bool negative = rest.starts_with('-');
  if (negative || rest.starts_with('+')) rest.remove_prefix(1);
  const auto size = ParseNumber(TakeDigits(rest));
  if (!size) return std::nullopt;
  text = rest;
  return (negative ? -1 : 1) * static_cast<int>(std::min(*size, 9999.0));
}

bool IsUnitLetter(char letter) { return (letter & 0x80) != 0 || std::isalpha(letter) != 0; }

}  // namespace

std::optional<double> TakeSpiceNumber(std::string_view& text) {
  std::string_view rest = text;
  const std::string_view whole = TakeDigits(rest);
  const bool pointed = rest.starts_with('.');
  if (pointed) rest.remove_prefix(1);
  std::string_view fraction = TakeDigits(rest);
  if (whole.empty() && fraction.empty()) return std::nullopt;
  const std::optional<int> exponent = TakeExponent(rest);
  Prefix prefix{"", 0};
  for (const Prefix& one : kPrefixes) {
    if (Lower(rest.substr(0, one.letters.size())) != one.letters) continue;
    prefix = one;
    rest.remove_prefix(one.letters.size());
    // In "4k7" the prefix stands where the decimal point would.
    if (!pointed && !exponent) fraction = TakeDigits(rest);
    break;
  }
  while (!rest.empty() && IsUnitLetter(rest[0])) rest.remove_prefix(1);
  // Reading the digits and the power of ten together keeps "6.8n" equal to 6.8e-9.
  const auto value = ParseNumber(
      fmt::format("0{}.{}0e{}", whole, fraction, exponent.value_or(0) + prefix.exponent));
  if (!value) return std::nullopt;
  text = rest;
  return *value * prefix.factor;
}

std::string EngineeringNumber(double value) {
  constexpr std::array kSuffixes = {"f", "p", "n", "u", "m", "", "k", "meg", "g"};
  const double size = std::abs(value);
  if (!(size >= 1e-15 && size < 1e12) || (size >= 0.01 && size < 1))
    return fmt::format("{:.9g}", value);
  const int thousands = static_cast<int>(std::floor(std::log10(size) / 3 + 1e-11));
  return fmt::format("{:.9g}{}", value / std::pow(1000.0, thousands),
                     kSuffixes.at(std::clamp(thousands + 5, 0, 8)));
}

std::string ExactNumber(double value) { return fmt::format("{}", value); }

}  // namespace spu
