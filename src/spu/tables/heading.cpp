#include "spu/tables/heading.h"

#include <algorithm>
#include <cmath>
#include <map>
#include <numbers>

#include "spu/base/text.h"
#include "spu/base/units.h"

namespace spu {
namespace {

std::string_view Unbracketed(std::string_view text) {
  text = Trim(text);
  const bool bracketed = text.size() >= 2 && ((text.front() == '(' && text.back() == ')') ||
                                              (text.front() == '[' && text.back() == ']'));
  return bracketed ? Trim(text.substr(1, text.size() - 2)) : text;
}

std::string_view Uncommented(std::string_view line) {
  return line.substr(std::min(line.find_first_not_of("#%!/ "), line.size()));
}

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

/// A word of a heading that is a unit with a prefix, as in "Voltage (mV) cell 0" and "timeUs". To
/// pass over that would put the values off by thousands.
std::string ScaledUnitWithin(std::string_view text) {
  if (text.find_first_of("/^*") != std::string_view::npos) return "";
  std::string words;
  for (const char letter : text)
    words += std::isalpha(letter & 0x7F) != 0 || (letter & 0x80) != 0 ? letter : ' ';
  for (std::string word : Split(words, ' ')) {
    if (Lower(word).starts_with("time")) word.erase(0, 4);
    const Unit unit = ParseUnit(word);
    // Only as SI spells them, so that the word "us" or "MA" in a remark is no unit by accident.
    const bool spelled = word.size() > 4 || (word.size() > 1 && word[0] != 'M' && word[1] == 'V') ||
                         word == "mA" || word == "µA" || word == "uA" || word.ends_with("Hz");
    const bool of_time = unit.measure == Measure::kTime && word != "min" &&
                         (Lower(text).starts_with('t') || Lower(text).starts_with("zeit"));
    if (unit.measure != Measure::kUnknown && unit.factor != 1 && (of_time || spelled)) return word;
  }
  return "";
}

std::string FieldAt(const std::vector<std::string>& fields, int position) {
  return position < std::ssize(fields) ? fields[position] : "";
}

/// A heading's fields. Under blanks, a unit in brackets stays with its name.
std::vector<std::string> HeadingFields(std::string line, const Layout& layout) {
  for (const auto& bracket : {std::pair("（", "("), {"）", ")"}, {"［", "["}, {"］", "]"}})
    ReplaceAll(line, bracket.first, bracket.second);
  const std::string_view text = IsFiller(line) ? Uncommented(line) : line;
  std::vector<std::string> fields = layout.dialect.Fields(text);
  const size_t wanted = layout.fields.back() + 1;
  if (layout.dialect.separator != ' ' || fields.size() <= wanted) return fields;
  std::vector<std::string> joined;
  for (const std::string& field : fields) {
    if (!joined.empty() &&
        (field.starts_with('(') || field.starts_with('[') || ParseNumber(field))) {
      joined.back() += " " + field;
    } else {
      joined.push_back(field);
    }
  }
  return joined;
}

void AddMetadata(const std::string& line, const Dialect& dialect, int before_field, Table& table) {
  const std::string_view text = Uncommented(line);
  std::vector<std::string> fields = dialect.Fields(text);
  if (before_field >= 0) fields.resize(std::min<size_t>(fields.size(), before_field));
  const size_t mark = text.find_first_of(":=");
  if (before_field < 0 && mark < text.find_first_of(",;\t")) {
    const std::string_view rest = text.substr(mark + 1);
    fields = {std::string(text.substr(0, mark)),
              std::string(rest.substr(std::min(rest.find_first_not_of(" ,;\t"), rest.size())))};
  } else if (dialect.separator == ' ') {
    return;
  }
  while (!fields.empty() && Trim(fields.back()).empty()) fields.pop_back();
  // In "RBW,10,kHz" the third field is the unit.
  if (fields.size() == 3 && dialect.Number(fields[1]) && !dialect.Number(fields[2]))
    fields = {fields[0], fields[1] + " " + fields[2]};
  for (size_t i = 0; i + 1 < fields.size(); i += 2) {
    std::string value(Trim(fields[i + 1]));
    if (dialect.decimal == ',') std::replace(value.begin(), value.end(), ',', '.');
    table.metadata.emplace_back(Lower(Trim(fields[i])), value);
  }
}

}  // namespace

void ReadHeading(const std::vector<std::string>& lines, size_t first_data, const Layout& layout,
                 Table& table) {
  table.columns.resize(layout.fields.size());
  std::vector<std::vector<std::string>> above;  // The nearest first.
  for (size_t line = first_data; line-- > 0;) {
    const bool remark = IsFiller(lines[line]);
    std::vector<std::string> fields = HeadingFields(lines[line], layout);
    // A rule under the heading, or a row of units that states none.
    if (lines[line].find_first_not_of("-=,;|\t ") == std::string::npos) continue;
    // A comment is the heading only if it is the nearest line and has a field for each column.
    if (fields.empty() ||
        (remark && (!above.empty() || std::ssize(fields) != layout.fields.back() + 1 ||
                    lines[line].find_first_of(":=") != std::string::npos))) {
      continue;
    }
    above.push_back(std::move(fields));
    if (above.size() == 3) break;
  }
  const auto covers = [&](const std::vector<std::string>& fields) {
    return std::ssize(fields) > layout.fields.back();
  };
  const auto all_units = [&](const std::vector<std::string>& fields) {
    int units = 0;
    for (const int position : layout.fields) {
      const std::string field = FieldAt(fields, position);
      if (ParseUnit(field).measure != Measure::kUnknown || Unbracketed(field) != field) {
        ++units;
      } else if (!field.empty() && field != "-") {
        return false;
      }
    }
    return units > 0;
  };
  // A row of remarks may stand between the units and the numbers.
  if (above.size() > 1 && !all_units(above[0]) && covers(above[0]) && covers(above[1]) &&
      all_units(above[1]) && ParseUnit(above[1][layout.fields.back()]).measure != Measure::kUnknown)
    above.erase(above.begin());
  const bool has_units = !above.empty() && all_units(above[0]);
  const size_t names = has_units ? 1 : 0;
  // Under a row of units, "key,value" lines are as likely as names.
  const bool has_names =
      names < above.size() && covers(above[names]) &&
      (!has_units || layout.fields.size() != 2 || Lower(above[names][0]) != "source");
  for (size_t i = 0; i < layout.fields.size(); ++i) {
    if (has_names) table.columns[i].name = above[names][layout.fields[i]];
    if (has_units) table.columns[i].unit = Unbracketed(FieldAt(above[0], layout.fields[i]));
    if (!has_names && has_units && above[0].size() > 1 && i > 0 && above.size() > 1 &&
        Lower(above[1][0]) == "source") {
      table.columns[i].name = FieldAt(above[1], layout.fields[i]);
    }
  }
  // Settings may also stand in further columns of the two heading rows: a name over a value.
  if (has_names && has_units) {
    for (size_t i = layout.fields.back() + 1; i < std::min(above[0].size(), above[1].size()); ++i) {
      std::string value = above[0][i];
      std::replace(value.begin(), value.end(), ',', '.');
      table.metadata.emplace_back(Lower(above[1][i]), value);
    }
  }
  for (size_t line = 0; line < std::min(lines.size(), first_data + 64); ++line) {
    if (line < first_data || layout.fields[0] >= 2) {
      AddMetadata(lines[line], layout.dialect, line < first_data ? -1 : layout.fields[0], table);
    }
  }
}

Heading SplitHeading(const TableColumn& column) {
  const std::string_view text = Trim(column.name);
  if (!column.unit.empty()) return {std::string(text), column.unit};
  if (text.size() > 200) return {std::string(text), ""};
  for (size_t at = 1; at < text.size(); ++at) {
    const bool bracket = text[at] == '(' || text[at] == '[';
    if (!bracket && std::string_view("_/ ,").find(text[at]) == std::string_view::npos) continue;
    const std::string_view name = Trim(text.substr(0, at));
    const std::string_view unit = Unbracketed(text.substr(bracket ? at : at + 1));
    // Not within brackets: "(10^-6 s)" is not in seconds.
    if (name.find_last_of("([") + 1 > name.find_last_of(")]") + 1) continue;
    const Measure measure = ParseUnit(unit).measure;
    // SPICE's "V(a)" names a node, and "Channel A" a channel.
    const bool spice_trace = at == 1 && text[1] == '(' &&
                             (name == "V" || name == "v" || name == "I" || name == "i") &&
                             measure != Measure::kVoltage;
    if (spice_trace) return {std::string(text), name == "V" || name == "v" ? "V" : "A"};
    const bool letter = !bracket && text[at] != '/' && measure == Measure::kCurrent &&
                        unit.size() == 1 && !Lower(name).starts_with("cur") && Lower(name) != "i";
    if (measure != Measure::kUnknown && measure != Measure::kIndex && !letter &&
        (ParseUnit(text).measure == Measure::kUnknown || text[at] != '/')) {
      return {std::string(name), std::string(unit)};
    }
  }
  const Measure whole = ParseUnit(text).measure;
  if (whole == Measure::kUnknown) return {std::string(text), ScaledUnitWithin(text)};
  return {std::string(text), text.size() == 1 ? "" : std::string(text)};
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
