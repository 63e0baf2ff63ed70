#include "spu/tables/heading.h"

#include <algorithm>

#include "spu/base/indices.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/tables/column_names.h"
#include "spu/tables/measures.h"

namespace spu {
namespace {

std::string_view Uncommented(std::string_view line) {
  return line.substr(std::min(line.find_first_not_of("#%!/ "), line.size()));
}

std::string FieldAt(const std::vector<std::string>& fields, int position) {
  return position < std::ssize(fields) ? fields[position] : "";
}

/// A heading's fields. Under blanks, a unit stays with its name.
std::vector<std::string> HeadingFields(std::string line, const Layout& layout) {
  for (const auto& bracket : {std::pair("（", "("), {"）", ")"}, {"［", "["}, {"］", "]"}})
    ReplaceAll(line, bracket.first, bracket.second);
  // A lone star or semicolon ahead of a heading marks it as a comment, as it does for SPICE.
  if (layout.dialect.separator == ' ' && (line.starts_with("* ") || line.starts_with("; ")))
    line.erase(0, 2);
  const std::string_view text = IsFiller(line) ? Uncommented(line) : line;
  std::vector<std::string> fields = layout.dialect.Fields(text);
  const size_t wanted = layout.fields.back() + 1;
  if (layout.dialect.separator != ' ' || fields.size() <= wanted) return fields;
  std::vector<std::string> joined;
  for (const std::string& field : fields) {
    const bool unit = field.size() > 1 && ParseUnit(field).measure != Measure::kUnknown;
    if (!joined.empty() &&
        (field.starts_with('(') || field.starts_with('[') || ParseNumber(field) || unit)) {
      joined.back() += " " + field;
    } else {
      joined.push_back(field);
    }
  }
  return joined;
}

void AddMetadata(const std::string& line, const Dialect& dialect, int before_field, Table& table) {
  // sigrok and others begin a comment with a semicolon.
  const std::string_view text =
      Uncommented(std::string_view(line).substr(line.starts_with("; ") ? 1 : 0));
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

std::vector<std::string> ReadHeading(const std::vector<std::string>& lines, size_t first_data,
                                     const Layout& layout, Table& table) {
  constexpr size_t kMostLinesAbove = 6;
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
    if (above.size() == kMostLinesAbove) break;
  }
  const auto covers = [&](const std::vector<std::string>& fields) {
    return std::ssize(fields) > layout.fields.back();
  };
  const auto all_units = [&](const std::vector<std::string>& fields) {
    // Beside a dash or a sign like $, any short word is a unit too.
    constexpr size_t kLongestUnit = 8;
    const auto is_sign = [&](int position) {
      static const std::vector<std::string> signs = {"-", "–", "$", "€", "£", "%", "°C", "Ω"};
      return PositionOf(signs, FieldAt(fields, position)) >= 0;
    };
    const bool signed_row = above.size() > 1 && covers(above[1]) &&
                            std::any_of(layout.fields.begin(), layout.fields.end(), is_sign);
    int units = signed_row ? 1 : 0;
    for (const int position : layout.fields) {
      const std::string field = FieldAt(fields, position);
      if (ParseUnit(field).measure != Measure::kUnknown || Unbracketed(field) != field) {
        ++units;
      } else if (!field.empty() && field != "-" && !(signed_row && field.size() <= kLongestUnit)) {
        return false;
      }
    }
    return units > 0;
  };
  // Short notes, such as "DATA" or "End Comments", may stand between a heading and its numbers.
  const auto names_axis = [&](const std::vector<std::string>& fields) {
    return std::ssize(fields) == layout.fields.back() + 1 &&
           layout.dialect.NumericFields(fields).empty() &&
           std::ranges::any_of(
               fields,
               [](const std::string& field) {
                 return MeasureOfAxis(SplitHeading({field, ""})) != Measure::kUnknown;
               }) &&
           (fields.size() > 2 || MeasureOfAxis(SplitHeading({fields[0], ""})) != Measure::kUnknown);
  };
  if (const auto full = std::ranges::find_if(above, covers);
      full != above.end() && !all_units(above[0]) && names_axis(*full))
    above.erase(above.begin(), full);
  // A row of remarks may stand between the units and the numbers.
  if (above.size() > 1 && !all_units(above[0]) && covers(above[0]) &&
      above[1].size() == above[0].size() && all_units(above[1]) &&
      ParseUnit(above[1][layout.fields.back()]).measure != Measure::kUnknown)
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
    if (table.columns[i].unit == "-") table.columns[i].unit.clear();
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
  return has_names ? above[names] : std::vector<std::string>();
}

}  // namespace spu
