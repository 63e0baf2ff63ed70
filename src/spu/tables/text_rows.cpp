#include "spu/tables/text_rows.h"

#include <algorithm>
#include <charconv>
#include <cmath>
#include <utility>

#include "spu/base/dates.h"
#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/line_reader.h"
#include "spu/base/notices.h"
#include "spu/base/text.h"
#include "spu/tables/column_names.h"

namespace spu {
namespace {

constexpr size_t kBlockValues = 1 << 14;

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

/// Returns what is wrong with the fields, or "". A column that is not needed keeps its last value
/// where it has no new one. In a footer, only a whole row counts as one.
std::string ParseCarefully(const std::vector<std::string>& fields, const TextSource& source,
                           bool in_footer, double* values) {
  const Layout& layout = source.layout;
  for (size_t column = 0; column < layout.fields.size(); ++column) {
    const int field = layout.fields[column];
    const std::string text = field < std::ssize(fields) ? fields[field] : "";
    const auto number = layout.dialect.Number(text);
    if (number && std::isfinite(*number)) {
      values[column] = *number;
    } else if (column == 0 || in_footer || source.needed.empty() || source.needed[column]) {
      return text.empty() ? fmt::format("column {}: the value is missing", field + 1)
                          : fmt::format("column {}: '{}' is not a finite number", field + 1,
                                        Printable(text, 40));
    }
  }
  const int after = layout.fields.back() + 1;
  if (after >= source.named_fields && after < std::ssize(fields) &&
      layout.dialect.Number(fields[after])) {
    return fmt::format("column {}: a number beyond the last column of the other rows", after + 1);
  }
  return "";
}

/// A line that is no row is either a damaged row or a note. A row has a number or a stand-in where
/// the first value belongs, or has nothing there and numbers after it.
bool IsDamagedRow(const std::vector<std::string>& fields, const Layout& layout) {
  if (layout.fields[0] >= std::ssize(fields)) return false;
  const std::string& first = fields[layout.fields[0]];
  return layout.dialect.Number(first) || IsStandIn(first, layout.dialect) ||
         (Letters(first).empty() && !layout.dialect.NumericFields(fields).empty());
}

/// Calls row(line number, values) for each row. Notes after the last row are a footer, whatever
/// they say. One that is followed by another row is an error.
template <typename Row>
void ForEachRow(TextSource& source, const Row& row) {
  const InputFile file(source.path);
  LineReader reader(file);
  const Layout& layout = source.layout;
  std::vector<double> values(layout.fields.size() + (layout.clock_field >= 0 ? 1 : 0));
  StampClock clock;
  std::string pointed, first_problem;
  bool footer_has_numbers = false;
  for (auto line = reader.Next(); line && reader.LineNumber() <= source.last_line;
       line = reader.Next()) {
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
      const std::vector<std::string> fields = layout.dialect.Fields(AsUtf8(*line));
      const std::string problem =
          ParseCarefully(fields, source, !first_problem.empty(), values.data());
      if (!problem.empty()) {
        footer_has_numbers |= !layout.dialect.NumericFields(fields).empty();
        if (!first_problem.empty()) continue;
        first_problem = fmt::format("line {}, {}", reader.LineNumber(), problem);
        // A recording may well end in a row that lacks its last cells.
        const bool cut_short = !source.needed.empty() && std::ssize(fields) <= layout.fields.back();
        if (IsDamagedRow(fields, layout) && !cut_short) Refuse("{}", first_problem);
        continue;
      }
    }
    if (!first_problem.empty()) Refuse("{}", first_problem);
    if (layout.clock_field >= 0) {
      const auto seconds = clock.Seconds(layout.dialect.Fields(*line), layout.clock_field);
      if (!seconds)
        Refuse("line {}, column {}: the time of day is missing", reader.LineNumber(),
               layout.clock_field + 1);
      values.back() = *seconds;
    }
    if (!row(reader.LineNumber(), values)) return;
  }
  if (footer_has_numbers && !std::exchange(source.warned, true)) {
    Warn(fmt::format("{}: the text from {} on is no whole row, and is left out",
                     source.named.string(), first_problem.substr(0, first_problem.find(','))));
  }
}

}  // namespace

bool IsStandIn(const std::string& field, const Dialect& dialect) {
  static const std::vector<std::string> words = {"?", "??", "???", "n/a", "na", "null", "none"};
  if (PositionOf(words, Lower(field)) >= 0 || (field.starts_with('#') && !IsFiller(field)))
    return true;
  for (const std::string_view sign : {"<=", ">=", "<", ">", "~", "≤", "≥", "≈"}) {
    if (field.starts_with(sign)) return dialect.Number(Trim(field.substr(sign.size()))).has_value();
  }
  return false;
}

std::optional<double> StampClock::Seconds(const std::vector<std::string>& fields, int field) {
  constexpr double kDay = 86400;
  const auto time = field < std::ssize(fields) ? ParseClockTime(fields[field]) : std::nullopt;
  if (!time) return std::nullopt;
  if (!first_) {
    first_ = time->seconds;
  } else if (const auto day = ParseDay(time->date), before = ParseDay(date_); day && before) {
    days_ += *day - *before;
  } else if (time->date != date_ || time->seconds < last_ - kDay / 2) {
    // Whether the day or the month stands first, a new date is taken for the next one.
    ++days_;
  }
  date_ = time->date;
  last_ = time->seconds;
  // No stamp is finer than a nanosecond, so any further digits are those of this sum's rounding.
  return std::round((days_ * kDay + time->seconds - *first_) * 1e9) / 1e9;
}

void StreamRows(const std::shared_ptr<TextSource>& source, Table& table) {
  table.stream = [source,
                  columns = static_cast<int>(table.columns.size())](const SampleSink& sink) {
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
  table.need = [source](const std::vector<int>& columns) {
    source->needed.assign(source->layout.fields.size() + 1, false);
    for (const int column : columns) source->needed[column] = true;
  };
  table.place = [source](int64_t row) {
    int64_t found = 0;
    ForEachRow(*source, [&](int64_t line, const std::vector<double>&) {
      found = line;
      return row-- > 0;
    });
    return fmt::format("line {}", found);
  };
}

}  // namespace spu
