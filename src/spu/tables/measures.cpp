#include "spu/tables/measures.h"

#include <cmath>
#include <map>
#include <numbers>

#include "spu/base/text.h"
#include "spu/base/units.h"

namespace spu {
namespace {

/// One spelling for each unit: no blanks or brackets, "2" for a square, "rt" for a root.
std::string Normalized(std::string_view text) {
  static const std::vector<std::pair<std::string_view, std::string_view>> kSpellings = {
      {"_per_", "/"},  {" per ", "/"},   {"²", "2"},      {"**", "^"},   {"^0.5", "½"},
      {"^(1/2)", "½"}, {"^1/2", "½"},    {"^", ""},       {"√", "rt"},   {"sqrt", "rt"},
      {"root", "rt"},  {"(", ""},        {")", ""},       {" ", ""},     {"_", ""},
      {"hz½", "rtHz"}, {"rms", ""},      {"volts", "V"},  {"volt", "V"}, {"sekunden", "s"},
      {"mikro", "u"},  {"seconds", "s"}, {"second", "s"}, {"secs", "s"}, {"sec", "s"},
      {"hertz", "Hz"}, {"milli", "m"},   {"micro", "u"},  {"nano", "n"}, {"kilo", "k"},
      {"mega", "M"},   {"amperes", "A"}, {"ampere", "A"}, {"amps", "A"}, {"µ", "u"},
      {"μ", "u"}};
  std::string unit(Unbracketed(text).substr(0, 64));
  for (const auto& spelling : kSpellings) {
    for (size_t at = Lower(unit).find(spelling.first); at != std::string::npos;
         at = Lower(unit).find(spelling.first, at + spelling.second.size())) {
      unit.replace(at, spelling.first.size(), spelling.second);
    }
  }
  return unit;
}

/// The factor of `unit` if it is `base` with a prefix. Headings in one case lose the case of the
/// prefix: there "mhz" is megahertz, and "MS" and "MV" are milli.
std::optional<double> Prefixed(std::string_view unit, std::string_view base) {
  if (!Lower(unit).ends_with(base)) return std::nullopt;
  const std::string_view prefix = unit.substr(0, unit.size() - base.size());
  if (base == "hz") return SiFactor(unit == "mhz" ? "M" : unit == "ghz" ? "G" : prefix);
  const std::string lower = Lower(prefix);
  return lower == "t" || lower == "g" ? std::nullopt : SiFactor(lower);
}

/// Whether the text is a name and then a unit. "f (Hz)" is no femtohertz, and "U_V" no microvolt.
bool NamesItsUnit(std::string_view text) {
  const size_t end = text.find_first_of(" _([");
  if (end == 0 || end == std::string_view::npos || text.size() > 64) return false;
  const std::string_view name = text.substr(0, end);
  const bool spelled_prefix = name.size() > 3 && SiFactor(Normalized(name));
  return !spelled_prefix && name.find_first_of("/^*") == std::string_view::npos &&
         ParseUnit(text.substr(text[end] == '_' ? end + 1 : end)).measure != Measure::kUnknown;
}

}  // namespace

std::string_view Unbracketed(std::string_view text) {
  text = Trim(text);
  const bool bracketed = text.size() >= 2 && ((text.front() == '(' && text.back() == ')') ||
                                              (text.front() == '[' && text.back() == ']'));
  return bracketed ? Trim(text.substr(1, text.size() - 2)) : text;
}

bool IsDensity(Measure measure) {
  return measure == Measure::kPowerDensity || measure == Measure::kAmplitudeDensity ||
         measure == Measure::kDbvDensity || measure == Measure::kDbmDensity;
}

Unit ParseUnit(std::string_view text) {
  static const std::map<std::string, Unit> kWords = {
      {"db", {Measure::kDb}},
      {"dbfs", {Measure::kDb}},
      {"dbc", {Measure::kDb}},
      {"dbc/hz", {Measure::kDb}},
      {"db/hz", {Measure::kDb}},
      {"dbv", {Measure::kDbv}},
      {"dbmv", {Measure::kDbv, 1e-3}},
      {"dbuv", {Measure::kDbv, 1e-6}},
      {"dbm", {Measure::kDbm}},
      {"dbm/hz", {Measure::kDbmDensity}},
      {"dbv/rthz", {Measure::kDbvDensity}},
      {"dbv/hz", {Measure::kDbvDensity}},
      {"dbv2/hz", {Measure::kDbvDensity}},
      {"deg", {Measure::kPhase}},
      {"degrees", {Measure::kPhase}},
      {"°", {Measure::kPhase}},
      {"rad", {Measure::kPhase}},
      {"sequence", {Measure::kIndex}},
      {"min", {Measure::kTime, 60}},
      {"rad/s", {Measure::kFrequency, 0.5 / std::numbers::pi}}};
  const std::string unit = Normalized(text);
  if (const auto word = kWords.find(Lower(unit)); word != kWords.end()) return word->second;
  if (NamesItsUnit(Unbracketed(text))) return {};
  const auto density = [&](std::string_view ending, Measure measure,
                           int power) -> std::optional<Unit> {
    if (!Lower(unit).ends_with(ending)) return std::nullopt;
    const std::string base = unit.substr(0, unit.size() - ending.size());
    if (const auto factor = Prefixed(base, "v")) return Unit{measure, std::pow(*factor, power)};
    // In "S/V^2/Hz" the first slash parts a name from its unit.
    const bool named = Prefixed(base.substr(base.rfind('/') + 1), "v").has_value();
    if (base.empty() || base.size() > 3 || named) return std::nullopt;
    return Unit{measure, 1, false};
  };
  if (const auto found = density("2/hz", Measure::kPowerDensity, 2)) return *found;
  if (const auto found = density("/rthz", Measure::kAmplitudeDensity, 1)) return *found;
  if (Prefixed(unit.substr(0, unit.size() - std::min<size_t>(3, unit.size())), "w") &&
      Lower(unit).ends_with("/hz")) {
    return {Measure::kPowerDensity, 1, false};
  }
  if (const auto factor = Prefixed(unit, "hz")) return {Measure::kFrequency, *factor};
  if (const auto factor = Prefixed(unit, "s")) return {Measure::kTime, *factor};
  if (const auto factor = Prefixed(unit, "v")) return {Measure::kVoltage, *factor};
  for (const char* peak : {"vp", "vpk", "vpeak"}) {
    if (const auto factor = Prefixed(unit, peak))
      return {Measure::kVoltage, *factor, true, 1 / std::numbers::sqrt2};
  }
  if (const auto factor = Prefixed(unit, "vpp"))
    return {Measure::kVoltage, *factor, true, 0.5 / std::numbers::sqrt2};
  if (const auto factor = Prefixed(unit, "a")) return {Measure::kCurrent, *factor};
  // A bare "V2" is the second voltage, not a square.
  if (const auto factor = Prefixed(unit, "v2");
      factor && text.find_first_of("^*\xB2") != std::string_view::npos) {
    return {Measure::kPowerPerBin, *factor * *factor};
  }
  return {};
}

}  // namespace spu
