#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace spu {

/// A plain decimal number, whatever the locale. "nan" and "inf" are numbers too.
std::optional<double> ParseNumber(std::string_view text);

/// A finite number with an optional SI prefix: "6.5n", "12M", "1e-3". "M" is mega, "m" milli.
std::optional<double> ParseSi(std::string_view text);

/// The factor of an SI prefix from "f" to "T"; 1 for "".
std::optional<double> SiFactor(std::string_view prefix);

/// "6.500 nF", with `digits` significant digits.
std::string FormatSi(double value, std::string_view unit, int digits = 4);

/// "6.512 ± 0.021 nF": sigma to two digits, and the value to the same place.
std::string FormatMeasured(double value, double sigma, std::string_view unit);

/// A fraction as a percentage with two or three significant digits: "0.42%", "19%".
std::string FormatPercent(double fraction);

}  // namespace spu
