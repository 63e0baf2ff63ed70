#pragma once

#include <optional>
#include <string>
#include <string_view>

/// Numbers as SPICE spells them. Unlike on the command line, "M" is milli and "meg" is mega.
namespace spu {

/// Takes a number without a sign off the front of `text`, if one stands there: "1e-3", "4k7",
/// "0R4", "2.1µ", "6.8nF". Letters after the prefix are a unit, which SPICE ignores.
std::optional<double> TakeSpiceNumber(std::string_view& text);

/// "2.1u", "470p", "12meg": nine digits at most, for people to read.
std::string EngineeringNumber(double value);

/// With all its digits.
std::string ExactNumber(double value);

}  // namespace spu
