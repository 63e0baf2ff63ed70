#include "spu/tables/metadata.h"

#include <algorithm>
#include <cmath>

#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/tables/column_names.h"

namespace spu {
namespace {

const std::vector<std::string> kStepNames = {"increment",      "sampleinterval", "samplinginterval",
                                             "samplingperiod", "sampleperiod",   "xincrement",
                                             "xincr",          "deltat",         "dt",
                                             "timestep"};
const std::vector<std::string> kRateNames = {"samplerate", "samplingrate", "samplingfrequency",
                                             "samplefrequency", "fs"};

bool Among(const std::string& name, const std::vector<std::string>& keys) {
  return PositionOf(keys, Letters(name)) >= 0;
}

}  // namespace

std::string MetadataText(const Table& table, const std::vector<std::string>& keys) {
  for (const auto& entry : table.metadata) {
    if (Among(entry.first, keys)) return entry.second.substr(entry.second.rfind(':') + 1);
  }
  return "";
}

std::optional<double> MetadataNumber(const Table& table, const std::vector<std::string>& keys) {
  for (const auto& entry : table.metadata) {
    const Heading key = SplitHeading({entry.first, ""});
    if (!Among(key.name, keys)) continue;
    const std::string text = entry.second.substr(entry.second.rfind(':') + 1);
    const size_t end = text.find_last_of("0123456789") + 1;
    const auto number = ParseNumber(text.substr(0, end));
    std::string unit(Trim(text.substr(end)));
    std::erase_if(unit, [](char letter) { return letter == ',' || letter == ';'; });
    // The key "fs" is a name, and not femtoseconds.
    if (unit.empty() && key.unit != key.name) unit = key.unit;
    std::optional<double> factor = SiFactor(unit);
    for (const std::string_view ending : {"Sa/s", "S/s", "SPS", "sps", "pts", "Points", "Samples",
                                          "Ohm", "Ohms", "ohm", "ohms", "Ω"}) {
      if (!factor && unit.ends_with(ending))
        factor = SiFactor(unit.substr(0, unit.size() - ending.size()));
    }
    if (ParseUnit(unit).measure != Measure::kUnknown) factor = ParseUnit(unit).factor;
    if (number && factor && *number > 0 && std::isfinite(*number * *factor))
      return *number * *factor;
  }
  return std::nullopt;
}

bool IsStepKey(const std::string& key) { return Among(SplitHeading({key, ""}).name, kStepNames); }

bool IsRateKey(const std::string& key) { return Among(SplitHeading({key, ""}).name, kRateNames); }

std::optional<double> StatedRate(const Table& table) {
  const auto step = MetadataNumber(table, kStepNames);
  return step && DoubtOfStep(table).empty() ? 1 / *step : MetadataNumber(table, kRateNames);
}

std::string DoubtOfStep(const Table& table) {
  // An instrument's own clock is about this far off.
  constexpr double kHarmlessShare = 1e-4;
  // People type steps such as 1.5e-6, and programs that round print more digits or more decimals.
  constexpr size_t kLongestTyped = 6;
  const auto entry =
      std::ranges::find_if(table.metadata, [](const auto& one) { return IsStepKey(one.first); });
  const auto step = MetadataNumber(table, kStepNames);
  if (!table.printed || !step || IsRoundRate(1 / *step)) return "";
  const std::string text = entry->second.substr(entry->second.rfind(':') + 1),
                    number(Trim(text.substr(0, text.find_last_of("0123456789") + 1)));
  const double share = RoundingOf(number) / ParseNumber(number).value_or(0);
  if (!(share > kHarmlessShare) || number.size() <= kLongestTyped) return "";
  return fmt::format("its step of {} has so few digits that the rate may be from {} to {}", number,
                     FormatSi(1 / *step / (1 + share), "Hz"),
                     FormatSi(1 / *step / (1 - share), "Hz"));
}

std::string StatedAxisUnit(const Table& table) {
  return MetadataText(
      table, {"horizontalunits", "xaxisunits", "xunits", "xunit", "timeunits", "timeunit"});
}

double RoundingOf(std::string_view number) {
  const size_t end = std::min(number.find_first_of("eE"), number.size()),
               point = std::min(number.find_first_of(".,"), end);
  const double exponent = ParseNumber(number.substr(std::min(end + 1, number.size()))).value_or(0);
  return 0.5 * std::pow(10.0, exponent - static_cast<double>(point < end ? end - point - 1 : 0));
}

bool IsRoundRate(double hertz) {
  constexpr int kMostDigits = 6;
  const double rounded = ParseNumber(fmt::format("{:.{}g}", hertz, kMostDigits)).value_or(0);
  return std::abs(rounded / hertz - 1) < 1e-10;
}

}  // namespace spu
