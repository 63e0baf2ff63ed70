#include "spu/tables/column_evidence.h"

#include <algorithm>
#include <cmath>

#include "spu/base/error.h"
#include "spu/base/text.h"
#include "spu/signal/streams.h"

namespace spu {
namespace {

bool IsSkip(const std::string& word) { return Lower(word) == "skip"; }

/// A bare unit keeps the column's name.
Heading ToldHeading(const TableColumn& column, const std::string& word) {
  const ColumnLabel label({}, 0, word);
  // "S" and "mS" are siemens, where "s" and "ms" are seconds.
  if (label.IsAdmittance()) return {word, ""};
  if (ParseUnit(word).measure != Measure::kUnknown) return {SplitHeading(column).name, word};
  Heading heading = SplitHeading({word, ""});
  if (heading.unit.empty() && QuantityOfName(word) == Measure::kUnknown && !label.SaysAnything()) {
    Refuse(
        "--columns: '{}' is no unit or word that is known; expected one like Hz, ms, V, V^2/Hz, "
        "dB, mag, ohm, deg, rad, re, im or skip",
        Printable(word));
  }
  return heading;
}

}  // namespace

ColumnEvidence::ColumnEvidence(const Table& read, const ReadOptions& given)
    : table(read), options(given) {
  constexpr int64_t kMostRows = 4096, kMostValues = 1 << 20;
  first_rows =
      FirstVolts(table.stream, std::min(kMostRows, kMostValues / std::ssize(table.columns)));
  if (first_rows.cols() == 0) Refuse("there are no rows");
  const std::vector<std::string>& told = options.columns;
  if (!told.empty() && told.size() != table.columns.size()) {
    std::vector<std::string> names;
    for (const TableColumn& column : table.columns) names.push_back(column.name);
    Refuse("--columns has {}, but the table has {} of numbers{}", Count(std::ssize(told), "word"),
           Count(std::ssize(names), "column"), names.back().empty() ? "" : ": " + Listed(names));
  }
  for (int i = 0; i < std::ssize(table.columns); ++i) {
    const bool skipped = !told.empty() && IsSkip(told[i]);
    if (!skipped) counted.push_back(i);
    headings.push_back(skipped        ? Heading()
                       : told.empty() ? SplitHeading(table.columns[i])
                                      : ToldHeading(table.columns[i], told[i]));
  }
  if (counted.empty()) Refuse("--columns skips every column");
}

std::vector<ColumnLabel> ColumnEvidence::LabelsBeside(int axis) const {
  // Pairing takes every column against every other, and no sweep has more of them.
  constexpr size_t kMostColumns = 512;
  std::vector<ColumnLabel> labels;
  for (const int column : counted.size() > kMostColumns ? std::vector<int>() : counted) {
    if (Values(column) == Values(axis)) continue;
    TableColumn heading = table.columns[column];
    // --unit ohm makes the values an impedance, whatever their form.
    if (ColumnLabel({}, 0, options.unit).Ohms()) heading.name += " " + options.unit;
    std::string told = options.columns.empty() ? "" : options.columns[column];
    if (!told.empty() && !options.unit.empty()) told += " " + options.unit;
    labels.emplace_back(heading, column, told);
  }
  return labels;
}

void ColumnEvidence::RefuseLoneAxis() const {
  Refuse("there is no column of values beside the axis{}",
         table.cautions.empty() ? "" : ": " + table.cautions.back());
}

bool ColumnEvidence::HasDensity() const {
  return IsDensity(ParseUnit(options.unit).measure) ||
         std::ranges::any_of(headings, [](const Heading& heading) {
           return IsDensity(ParseUnit(heading.unit).measure);
         });
}

bool Rises(const Vector& values) {
  const Index steps = values.size() - 1;
  const auto change = (values.tail(steps) - values.head(steps)).array();
  return steps >= 2 && (change < 0).count() <= steps / 200 && (change > 0).count() > steps / 50;
}

bool AreWhole(const Vector& values) { return values == Vector(values.array().floor()); }

bool CountsRows(const Vector& values) {
  const Index last = values.size() - 1;
  return last > 0 && values[0] == std::floor(values[0]) &&
         values == Vector::LinSpaced(last + 1, values[0], values[0] + static_cast<double>(last));
}

}  // namespace spu
