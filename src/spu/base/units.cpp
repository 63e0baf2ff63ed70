#include "spu/base/units.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>

#include "spu/base/text.h"

namespace spu {
namespace {

constexpr std::array<std::string_view, 10> kPrefixes = {"f", "p", "n", "µ", "m",
                                                        "",  "k", "M", "G", "T"};
constexpr int kUnity = 5;

int Decade(double value) {
  return value == 0 ? 0 : static_cast<int>(std::floor(std::log10(std::abs(value)) + 1e-12));
}

/// How to write values near `value`: the power of ten to divide by, and what follows the digits.
struct Scale {
  int exponent = 0;
  std::string suffix;
};

Scale ScaleFor(double value, std::string_view unit) {
  const int decade = Decade(value);
  const int thousands = static_cast<int>(std::floor(decade / 3.0));
  const std::string spaced = unit.empty() ? "" : fmt::format(" {}", unit);
  if (unit.empty() && decade >= -3 && decade < 6) return {0, ""};
  // A prefix on a squared unit would be squared with it, so those take a power of ten.
  if (unit.empty() || unit.find("²") != std::string_view::npos || thousands < -kUnity ||
      thousands > 4) {
    return {3 * thousands, thousands == 0 ? spaced : fmt::format("e{}{}", 3 * thousands, spaced)};
  }
  return {3 * thousands, fmt::format(" {}{}", kPrefixes.at(thousands + kUnity), unit)};
}

}  // namespace

std::optional<double> ParseNumber(std::string_view text) {
  text = Trim(text);
  if (text.starts_with('+') && !text.starts_with("+-")) text.remove_prefix(1);
  double value = 0;
  const auto result = std::from_chars(text.data(), text.data() + text.size(), value);
  if (result.ec != std::errc() || result.ptr != text.data() + text.size()) return std::nullopt;
  return value;
}

std::optional<double> SiFactor(std::string_view prefix) {
  if (prefix == "u" || prefix == "μ") prefix = "µ";
  if (prefix == "K") prefix = "k";
  const auto* found = std::find(kPrefixes.begin(), kPrefixes.end(), prefix);
  if (found == kPrefixes.end()) return std::nullopt;
  return std::pow(10.0, 3 * static_cast<int>(found - kPrefixes.begin() - kUnity));
}

std::optional<double> ParseSi(std::string_view text) {
  text = Trim(text);
  const size_t end = text.find_last_of("0123456789.") + 1;
  const auto number = ParseNumber(text.substr(0, end));
  const auto factor = SiFactor(Trim(text.substr(end)));
  if (!number || !factor) return std::nullopt;
  // Dividing by an exact power of ten keeps "6.5n" equal to 6.5e-9.
  const double value = *factor < 1 ? *number / std::round(1 / *factor) : *number * *factor;
  return std::isfinite(value) ? std::optional(value) : std::nullopt;
}

std::string FormatSi(double value, std::string_view unit, int digits) {
  if (!std::isfinite(value) || value == 0) {
    return std::string(Trim(fmt::format("{:g} {}", value, unit)));
  }
  value = ParseNumber(fmt::format("{:.{}e}", value, digits - 1)).value_or(value);
  const Scale scale = ScaleFor(value, unit);
  const int decimals = std::max(0, digits - 1 - Decade(value) + scale.exponent);
  return fmt::format("{:.{}f}{}", value / std::pow(10.0, scale.exponent), decimals, scale.suffix);
}

std::string FormatMeasured(double value, double sigma, std::string_view unit) {
  if (!(sigma > 0) || !std::isfinite(sigma)) return FormatSi(value, unit);
  const Scale scale = ScaleFor(std::max(std::abs(value), sigma), unit);
  const int decimals = std::clamp(1 - Decade(sigma) + scale.exponent, 0, 12);
  const double factor = std::pow(10.0, scale.exponent);
  const std::string pair =
      fmt::format("{0:.{2}f} ± {1:.{2}f}", value / factor, sigma / factor, decimals);
  return (scale.suffix.starts_with('e') ? "(" + pair + ")" : pair) + scale.suffix;
}

std::string FormatPercent(double fraction) {
  if (fraction > 0 && fraction < 1e-5) return "under 0.001%";
  const int decimals = std::clamp(1 - Decade(100 * fraction), 0, 5);
  return fmt::format("{:.{}f}%", 100 * fraction, fraction == 0 ? 0 : decimals);
}

}  // namespace spu
