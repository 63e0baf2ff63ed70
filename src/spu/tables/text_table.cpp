#include <algorithm>
#include <charconv>
#include <cmath>
#include <memory>
#include <utility>

#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/limits.h"
#include "spu/base/line_reader.h"
#include "spu/base/notices.h"
#include "spu/base/text.h"
#include "spu/tables/dialect.h"
#include "spu/tables/heading.h"

namespace spu {
namespace {

constexpr size_t kHeadLines = 1000;
constexpr size_t kHeadBytes = 1 << 18;
constexpr size_t kBlockValues = 1 << 14;

struct TextSource {
  Path path;
  Layout layout;
  int64_t first_line = 1;
  bool warned = false;
};

/// The usual line, with nothing but plain numbers. Anything else is left to the careful path.
bool ParsePlain(std::string_view line, const Layout& layout, double* values) {
  const char separator = layout.dialect.separator;
  const char* at = line.data();
  const char* end = at + line.size();
  const auto skip_blanks = [&] {
    while (at != end && (*at == ' ' || (*at == '\t' && separator != '\t'))) ++at;
  };
  int field = 0;
  for (const int wanted : layout.fields) {
    for (; field < wanted; ++field) {
      if (at == end || *at++ != separator || separator == ' ') return false;
    }
    skip_blanks();
    if (end - at > 1 && *at == '+' && at[1] != '-') ++at;
    const auto result = std::from_chars(at, end, *values);
    if (result.ec != std::errc() || !std::isfinite(*values++)) return false;
    at = result.ptr;
    skip_blanks();
    if (at != end && (separator == ' ' ? at == result.ptr : *at++ != separator)) return false;
    ++field;
  }
  return std::all_of(at, end, [&](char letter) { return letter == separator || letter == ' '; });
}

/// Returns what is wrong with the line, or "".
std::string ParseCarefully(std::string_view line, const Layout& layout, double* values) {
  const std::vector<std::string> fields = layout.dialect.Fields(AsUtf8(line));
  for (const int field : layout.fields) {
    if (field >= std::ssize(fields) || fields[field].empty()) {
      return fmt::format("column {}: the value is missing", field + 1);
    }
    const auto number = layout.dialect.Number(fields[field]);
    if (!number || !std::isfinite(*number)) {
      return fmt::format("column {}: '{}' is not a finite number", field + 1,
                         Printable(fields[field], 40));
    }
    *values++ = *number;
  }
  const size_t after = layout.fields.back() + 1;
  if (after < fields.size() && layout.dialect.Number(fields[after])) {
    return fmt::format("column {}: a number beyond the last column of the other rows", after + 1);
  }
  return "";
}

/// Calls row(line number, values) for each row. Text after the last row is a footer.
template <typename Row>
void ForEachRow(TextSource& source, const Row& row) {
  const InputFile file(source.path);
  LineReader reader(file);
  const Layout& layout = source.layout;
  std::vector<double> values(layout.fields.size());
  std::string pointed, first_problem;
  while (const auto line = reader.Next()) {
    if (reader.LineNumber() < source.first_line) continue;
    bool plain = false;
    if (layout.dialect.decimal == '.') {
      plain = ParsePlain(*line, layout, values.data());
    } else if (layout.dialect.separator != ',' && line->find('.') == std::string_view::npos) {
      pointed = *line;
      std::replace(pointed.begin(), pointed.end(), ',', '.');
      plain = ParsePlain(pointed, layout, values.data());
    }
    if (!plain) {
      if (IsFiller(*line)) continue;
      const std::string problem = ParseCarefully(*line, layout, values.data());
      if (!problem.empty()) {
        const std::string placed = fmt::format("line {}, {}", reader.LineNumber(), problem);
        // A footer starts with a word; a damaged row, with a number or a stand-in for one.
        const std::vector<std::string> fields = layout.dialect.Fields(*line);
        const auto first = static_cast<size_t>(layout.fields[0]);
        const bool word =
            !fields.empty() && fields[0].size() > 3 && std::isalpha(fields[0][0] & 0x7F) != 0;
        if (!word || (first < fields.size() && layout.dialect.Number(fields[first])))
          Refuse("{}", placed);
        if (first_problem.empty()) first_problem = placed;
        continue;
      }
    }
    if (!first_problem.empty()) Refuse("{}", first_problem);
    if (!row(reader.LineNumber(), values)) return;
  }
  if (!first_problem.empty() && !std::exchange(source.warned, true)) {
    Warn(fmt::format("{}: the text from {} on is taken as a footer, and left out",
                     source.path.string(), first_problem.substr(0, first_problem.find(','))));
  }
}

bool IsData(const std::string& line, const Layout& layout) {
  if (IsFiller(line)) return false;
  const std::vector<int> numeric = layout.dialect.NumericFields(layout.dialect.Fields(line));
  return !numeric.empty() && numeric.back() == layout.fields.back() &&
         std::includes(numeric.begin(), numeric.end(), layout.fields.begin(), layout.fields.end());
}

/// Whether a line is a row of data but for its first value. Labels like "x-axis,1,2" or ",0,1", and
/// settings like "Points,3", are not.
bool LacksFirstValue(const std::string& line, const Layout& layout) {
  const std::vector<std::string> fields = layout.dialect.Fields(line);
  const std::vector<int> rest(layout.fields.begin() + 1, layout.fields.end());
  if (rest.empty() || layout.dialect.NumericFields(fields) != rest) return false;
  const std::string first = Lower(fields[layout.fields[0]]);
  const bool word = !first.empty() && first[0] >= 'a' && first[0] <= 'z' &&
                    PositionOf(std::vector<std::string>{"n/a", "na", "null", "none"}, first) < 0;
  const bool labels = std::all_of(rest.begin(), rest.end(), [&](int field) {
    return fields[field].find_first_not_of("0123456789") == std::string::npos;
  });
  return !labels && (!word || rest.size() > 1);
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
  while (first != lines.begin() && !IsFiller(first[-1])) {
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

}  // namespace

Table OpenTextTable(const Path& path, const TableOptions& options) {
  const InputFile file(path);
  LineReader reader(file);
  std::vector<std::string> lines;
  TableOptions told = options;
  size_t bytes = 0;
  while (lines.size() < kHeadLines + options.skip_lines &&
         (bytes < kHeadBytes || lines.size() < 8)) {
    const auto line = reader.Next();
    if (!line) break;
    if (line->find('\0') != std::string_view::npos) {
      Refuse(
          "line {}: the file is binary, but not .npy, WAV or SPICE raw; export it as one of "
          "those or as CSV",
          reader.LineNumber());
    }
    const bool excel_hint = lines.empty() && line->size() == 5 && line->starts_with("sep=");
    if (excel_hint && told.separator == 0) told.separator = line->back();
    lines.push_back(excel_hint || reader.LineNumber() <= options.skip_lines ? "" : AsUtf8(*line));
    bytes += lines.back().size();
  }
  if (std::string_view(",;\t| ").find(told.separator) == std::string_view::npos) told.separator = 0;
  const auto source = std::make_shared<TextSource>(TextSource{path, FindLayout(lines, told)});
  const Layout& layout = source->layout;
  if (layout.fields.size() > limits::kMatrixSize + 1) {
    Refuse("{} columns are over the limit of {}", layout.fields.size(), limits::kMatrixSize);
  }
  RefuseLostColumns(lines, layout);
  const size_t first = FirstDataLine(lines, layout);
  source->first_line = static_cast<int64_t>(first) + 1;

  Table table;
  table.format = "text table";
  table.notes.push_back((reader.IsUtf16() ? "UTF-16; " : "") + layout.dialect.Describe());
  table.notes.push_back(
      fmt::format("the numbers start on line {}, in column {}", first + 1, layout.fields[0] + 1));
  ReadHeading(lines, first, layout, table);
  table.stream = [source](const SampleSink& sink) {
    const auto columns = static_cast<int>(source->layout.fields.size());
    std::vector<double> block;
    ForEachRow(*source, [&](int64_t, const std::vector<double>& values) {
      block.insert(block.end(), values.begin(), values.end());
      if (block.size() >= kBlockValues) {
        sink({std::span<const double>(block), columns});
        block.clear();
      }
      return true;
    });
    if (!block.empty()) sink({std::span<const double>(block), columns});
  };
  table.place = [source](int64_t row) {
    int64_t found = 0;
    ForEachRow(*source, [&](int64_t line, const std::vector<double>&) {
      found = line;
      return row-- > 0;
    });
    return fmt::format("line {}", found);
  };
  return table;
}

}  // namespace spu
