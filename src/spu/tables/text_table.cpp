#include <algorithm>
#include <cmath>
#include <map>
#include <memory>

#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/limits.h"
#include "spu/base/line_reader.h"
#include "spu/base/text.h"
#include "spu/tables/column_names.h"
#include "spu/tables/dialect.h"
#include "spu/tables/heading.h"
#include "spu/tables/measures.h"
#include "spu/tables/text_blocks.h"
#include "spu/tables/text_rows.h"

namespace spu {
namespace {

constexpr size_t kHeadLines = 1000;
constexpr size_t kHeadBytes = 1 << 18;

bool IsData(const std::string& line, const Layout& layout) {
  if (IsFiller(line)) return false;
  const std::vector<std::string> fields = layout.dialect.Fields(line);
  const std::vector<int> numeric = layout.dialect.NumericFields(fields);
  return (layout.clock_field < 0 || StampClock().Seconds(fields, layout.clock_field)) &&
         !numeric.empty() && numeric.back() == layout.fields.back() &&
         std::includes(numeric.begin(), numeric.end(), layout.fields.begin(), layout.fields.end());
}

/// Whether a line is a row of data but for its first value. Labels like "x-axis,1,2" or ",0,1", and
/// settings like "Points,3", are not.
bool LacksFirstValue(const std::string& line, const Layout& layout) {
  const std::vector<std::string> fields = layout.dialect.Fields(line);
  if (layout.fields[0] >= std::ssize(fields)) return false;
  const std::string& first = fields[layout.fields[0]];
  if (IsStandIn(first, layout.dialect))
    return Letters(first).empty() || first.find('/') != first.npos ||
           !layout.dialect.NumericFields(fields).empty();
  const std::vector<int> rest(layout.fields.begin() + 1, layout.fields.end());
  if (rest.empty() || layout.dialect.NumericFields(fields) != rest) return false;
  const bool word = !Letters(first.substr(0, 1)).empty();
  // Whole numbers label the columns if they count up, or follow a name.
  bool whole = true, counting = true;
  for (const int field : rest) {
    whole &= fields[field].find_first_not_of("0123456789") == std::string::npos;
    const double label = layout.dialect.Number(fields[field]).value_or(0);
    counting &= field == rest[0] ? label <= 1 || rest.size() > 1
                                 : label > layout.dialect.Number(fields[field - 1]).value_or(0);
  }
  const bool labels = whole && (counting || !Letters(first).empty());
  const bool has_number = first.size() > 1 && layout.dialect.Number(WordsOf(first).back());
  return !labels && (!word || rest.size() > 1 || (has_number && !whole));
}

/// A column of labels or dates is left out, but one of numbers in another style must not be.
void RefuseLostColumns(const std::vector<std::string>& lines, const Layout& layout) {
  const auto last = std::find_if(lines.rbegin(), lines.rend(),
                                 [&](const std::string& line) { return IsData(line, layout); });
  if (last == lines.rend()) return;
  const std::vector<std::string> fields = layout.dialect.Fields(*last);
  const Dialect other{layout.dialect.separator, layout.dialect.decimal == '.' ? ',' : '.'};
  for (int i = 0; i < std::ssize(fields); ++i) {
    if (layout.dialect.Number(fields[i])) continue;
    const size_t end = fields[i].find_first_not_of("0123456789+-.,eE ");
    const bool unit = end != std::string::npos &&
                      layout.dialect.Number(Trim(fields[i].substr(0, end))) &&
                      ParseUnit(fields[i].substr(end)).measure != Measure::kUnknown;
    if (!unit && !other.Number(fields[i])) continue;
    Refuse("line {}, column {}: '{}' {}", lines.rend() - last, i + 1, Printable(fields[i], 40),
           unit ? "has a unit; move it to the heading, as in 'time (ms)'"
                : "has another decimal mark than the other columns; save the file with one");
  }
}

/// The index of the first row of data. A line or two of bare numbers ahead of a heading are
/// settings.
size_t FirstDataLine(const std::vector<std::string>& lines, const Layout& layout) {
  const auto is_data = [&](const std::string& line) { return IsData(line, layout); };
  auto first = std::find_if(lines.begin(), lines.end(), is_data);
  const auto after = std::find_if(first, lines.end(), [&](const std::string& line) {
    return !is_data(line) && !IsFiller(line);
  });
  if (after != lines.end() && std::count_if(first, after, is_data) <= 2 &&
      layout.fields.size() > 1) {
    const std::vector<std::string> fields = layout.dialect.Fields(*after);
    const auto again = std::find_if(after, lines.end(), is_data);
    if (layout.dialect.NumericFields(fields).empty() && fields.size() >= layout.fields.size() &&
        lines.end() - again > 8) {
      first = again;
    }
  }
  // A line just above that starts with a number is a damaged row, and must not pass for a heading.
  while (first != lines.begin() && !IsFiller(first[-1]) && layout.clock_field < 0) {
    const std::vector<int> numeric = layout.dialect.NumericFields(layout.dialect.Fields(first[-1]));
    if (PositionOf(numeric, layout.fields[0]) < 0) break;
    if (numeric.size() == 1 && layout.fields.size() > 1 &&
        layout.dialect.Fields(first[-1]).size() == 1 &&
        first[-1].find_first_not_of("0123456789 ") == std::string::npos) {
      break;  // A count of the rows.
    }
    --first;
  }
  if (first != lines.begin() && !IsFiller(first[-1]) && LacksFirstValue(first[-1], layout)) --first;
  return first - lines.begin();
}

/// The field whose times of day rise through the last lines, or -1. Stamps that are too coarse to
/// rise at each row tell nothing of the rate.
int FindClock(const std::vector<std::string>& lines, const Layout& layout) {
  constexpr size_t kMostRows = 64;
  std::vector<std::vector<std::string>> rows;
  for (auto line = lines.rbegin(); line != lines.rend() && rows.size() < kMostRows; ++line) {
    if (IsData(*line, layout)) rows.insert(rows.begin(), layout.dialect.Fields(*line));
  }
  for (int field = 0; !rows.empty() && field < std::ssize(rows.back()); ++field) {
    StampClock clock;
    std::vector<double> times;
    for (const std::vector<std::string>& row : rows) {
      if (const auto seconds = clock.Seconds(row, field)) times.push_back(*seconds);
    }
    if (times.size() > std::max<size_t>(1, rows.size() / 2) &&
        std::adjacent_find(times.begin(), times.end(), std::greater_equal()) == times.end())
      return field;
  }
  return -1;
}

/// Whether the first row only numbers the columns, as pandas writes "0,1" for those with no names.
/// Labels are spelt as whole numbers, and a time that starts at 0 would go on to rise.
bool NumbersTheColumns(const std::vector<std::string>& lines, size_t first, const Layout& layout) {
  constexpr size_t kLeastRows = 8;
  std::vector<std::vector<std::string>> rows;
  for (size_t line = first; line < lines.size(); ++line) {
    if (IsData(lines[line], layout)) rows.push_back(layout.dialect.Fields(lines[line]));
  }
  const size_t count = layout.fields.size();
  const bool has_heading = first > 0 && !IsFiller(lines[first - 1]);
  if (rows.size() < std::max(kLeastRows, count + 2) || has_heading) return false;
  for (size_t i = 0; i < count; ++i) {
    if (rows[0][layout.fields[i]] != std::to_string(i)) return false;
  }
  std::vector<double> values;
  size_t whole = 0;
  for (size_t row = 1; row < rows.size(); ++row) {
    values.push_back(layout.dialect.Number(rows[row][layout.fields[0]]).value_or(0));
    whole += rows[row][layout.fields.back()].find_first_not_of("-0123456789") == std::string::npos
                 ? 1
                 : 0;
  }
  if (2 * whole > values.size()) return false;
  const auto ends = std::ranges::minmax(values);
  // A lone 0 is a label only if it lies far from all the values.
  if (count == 1) return std::min(std::abs(ends.min), std::abs(ends.max)) > ends.max - ends.min;
  return !std::is_sorted(values.begin(), values.end()) || values[0] <= 0;
}

/// Tells of each field of the rows that is no column of numbers.
void NoteLeftOut(const std::vector<std::string>& lines, size_t first, const Layout& layout,
                 const std::vector<std::string>& names, Table& table) {
  // Some instruments put their settings beside the first rows.
  constexpr size_t kRowsOfSettings = 64;
  std::map<int, std::string> left_out;
  for (size_t line = first; line < lines.size(); ++line) {
    if (!IsData(lines[line], layout)) continue;
    const std::vector<std::string> fields = layout.dialect.Fields(lines[line]);
    for (int field = 0; field < std::ssize(fields); ++field) {
      const bool named = field < std::ssize(names) && !names[field].empty();
      if (fields[field].empty() || field == layout.clock_field ||
          std::binary_search(layout.fields.begin(), layout.fields.end(), field))
        continue;
      if (named || line >= first + kRowsOfSettings || line + 1 == lines.size())
        left_out[field] = fields[field];
    }
  }
  for (int field = 0; field < std::ssize(names); ++field) {
    const auto is_setting = [&](const auto& entry) { return entry.first == Lower(names[field]); };
    const auto has_value = [&](const std::string& line) {
      const std::vector<std::string> fields = layout.dialect.Fields(line);
      return field < std::ssize(fields) && !fields[field].empty();
    };
    // Under blanks, a heading of several words has more fields than there are columns.
    if (layout.dialect.separator != ' ' && !names[field].empty() &&
        std::ranges::none_of(table.metadata, is_setting) &&
        std::none_of(lines.begin() + static_cast<std::ptrdiff_t>(first), lines.end(), has_value))
      table.cautions.push_back(fmt::format(
          "the column '{}' is left out, as it starts with no values", Printable(names[field])));
  }
  for (const auto& [field, sample] : left_out) {
    const std::string name = field < std::ssize(names) && !names[field].empty()
                                 ? fmt::format("'{}'", Printable(names[field]))
                                 : std::to_string(field + 1);
    table.cautions.push_back(
        fmt::format("the column {} is left out, as it is not a number in every row: it has '{}'",
                    name, Printable(sample, 40)));
    if (field > layout.fields.back()) table.last_left_out = name;
  }
}

/// The table whose heading starts after the lines that the options skip.
Table OpenBlock(const TableSource& text, const std::shared_ptr<TextSource>& source) {
  const TableOptions& options = text.options;
  const InputFile file(text.path);
  LineReader reader(file);
  std::vector<std::string> lines;
  TableOptions told = options;
  size_t bytes = 0;
  while (lines.size() < kHeadLines + options.skip_lines &&
         (bytes < kHeadBytes || lines.size() < 8)) {
    const auto line = reader.Next();
    if (!line || reader.LineNumber() > source->last_line) break;
    if (line->find('\0') != std::string_view::npos) {
      Refuse(
          "line {}: the file is binary, and of no kind that is known; export it as CSV, .npy or "
          "HDF5",
          reader.LineNumber());
    }
    const bool excel_hint = lines.empty() && line->size() == 5 && line->starts_with("sep=");
    if (excel_hint && told.separator == 0) told.separator = line->back();
    lines.push_back(excel_hint || reader.LineNumber() <= options.skip_lines ? "" : AsUtf8(*line));
    bytes += lines.back().size();
  }
  if (std::string_view(",;\t| ").find(told.separator) == std::string_view::npos) told.separator = 0;
  Layout& layout = source->layout = FindLayout(lines, told);
  if (layout.fields.size() > limits::kMatrixSize + 1) {
    Refuse("{} columns are over the limit of {}", layout.fields.size(), limits::kMatrixSize);
  }
  RefuseLostColumns(lines, layout);
  if (options.shape == TableOptions::Shape::kAny) layout.clock_field = FindClock(lines, layout);
  size_t first = FirstDataLine(lines, layout);
  const bool numbered = NumbersTheColumns(lines, first, layout);
  if (numbered) lines[first++].clear();
  source->first_line = static_cast<int64_t>(first) + 1;

  Table table;
  table.format = "text table";
  table.notes.push_back((reader.IsUtf16() ? "UTF-16; " : "") + layout.dialect.Describe());
  table.notes.push_back(
      fmt::format("the numbers start on line {}, in column {}", first + 1, layout.fields[0] + 1));
  table.printed = true;
  const std::vector<std::string> names = ReadHeading(lines, first, layout, table);
  NoteLeftOut(lines, first, layout, names, table);
  if (layout.dialect.separator != ' ') source->named_fields = static_cast<int>(names.size());
  if (numbered)
    table.cautions.push_back(
        fmt::format("line {} is taken as a heading that numbers the columns", first));
  if (layout.clock_field >= 0) table.columns.push_back({"time of day", "s"});
  StreamRows(source, table);
  return table;
}

}  // namespace

Table OpenTextTable(const TableSource& text) {
  const auto whole = std::make_shared<TextSource>(TextSource{text.named, text.path});
  Table table = OpenBlock(text, whole);
  if (text.options.shape != TableOptions::Shape::kAny) return table;
  const std::vector<int64_t> ends = EndsOfBlocks(*whole);
  if (ends.size() < 2) return table;
  return TableOfBlocks(ends.size(), text.options.plot, [&](size_t block) {
    TableSource part = text;
    if (block > 0) part.options.skip_lines = static_cast<int>(ends[block - 1]);
    return OpenBlock(part, std::make_shared<TextSource>(TextSource{
                               .named = text.named, .path = text.path, .last_line = ends[block]}));
  });
}

}  // namespace spu
