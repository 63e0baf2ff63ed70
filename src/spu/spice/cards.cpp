#include "spu/spice/cards.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>

#include "spu/base/text.h"

namespace spu {

std::string EngineeringNumber(double value) {
  constexpr std::array kSuffixes = {"f", "p", "n", "u", "m", "", "k", "meg", "g"};
  const double size = std::abs(value);
  if (size < 1e-15 || size >= 1e12 || (size >= 0.01 && size < 1))
    return fmt::format("{:.9g}", value);
  const int thousands = static_cast<int>(std::floor(std::log10(size) / 3 + 1e-11));
  return fmt::format("{:.9g}{}", value / std::pow(1000.0, thousands),
                     kSuffixes.at(std::clamp(thousands + 5, 0, 8)));
}

std::string ExactNumber(double value) { return fmt::format("{}", value); }

std::string Card(const Part& part, std::string (*number)(double)) {
  const char letter = std::string_view("rclxx")[static_cast<size_t>(part.kind)];
  std::string card = letter + part.name + " " + Join(part.pins, " ") + " ";
  if (letter != 'x') return card + number(part.values[0].value) + "\n";
  card += part.subcircuit;
  for (const PartValue& value : part.values) card += " " + value.name + "=" + number(value.value);
  return card + "\n";
}

}  // namespace spu
