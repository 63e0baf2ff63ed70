#include <algorithm>
#include <cmath>
#include <map>
#include <utility>

#include "spu/base/error.h"
#include "spu/base/line_reader.h"
#include "spu/base/text.h"
#include "spu/tables/dialect.h"
#include "spu/tables/metadata.h"
#include "spu/tables/scope_traces.h"

// An .lvm file has a header, and then segments. Each of those may have a header of its own, with a
// value for each channel under every key, and a heading that starts with X_Value.
namespace spu {
namespace {

/// Goes through the lines, and keeps the latest value of each key of the headers.
class LvmReader {
 public:
  explicit LvmReader(const Path& path) : file_(path), lines_(file_) {
    const std::string head = file_.ReadUpTo(0, 64);
    dialect_.separator = head.find(',') < head.find('\t') ? ',' : '\t';
  }

  /// Reads on to the next row of numbers, or returns false.
  bool Next() {
    while (const auto line = lines_.Next()) {
      fields_ = dialect_.Fields(AsUtf8(*line));
      if (fields_.empty()) continue;
      special_ |= fields_[0] == "***Start_Special***";
      if (special_) {
        special_ = fields_[0] != "***End_Special***";
      } else if (fields_[0].empty() || dialect_.Number(fields_[0])) {
        if (keys_.contains("X_Value")) return true;
      } else {
        keys_[fields_[0]] = fields_;
        new_start_ |= fields_[0] == "X0";
        if (Text("Decimal_Separator") == ",") dialect_.decimal = ',';
      }
    }
    return false;
  }

  /// A key's value in a column of the file.
  std::string Text(const std::string& key, size_t column = 1) const {
    const auto found = keys_.find(key);
    return found != keys_.end() && column < found->second.size() ? found->second[column] : "";
  }
  std::optional<double> Number(const std::string& key, size_t column = 1) const {
    return dialect_.Number(Text(key, column));
  }

  double Value(size_t column) const {
    const std::string text = column < fields_.size() ? fields_[column] : "";
    const std::optional<double> number = dialect_.Number(text);
    if (number && std::isfinite(*number)) return *number;
    Refuse("line {}, column {}: {}", Line(), column + 1,
           text.empty() ? "the value is missing"
                        : fmt::format("'{}' is not a finite number", Printable(text, 40)));
  }

  int64_t Line() const { return lines_.LineNumber(); }
  /// Whether a header has given a new X0 since this was last asked.
  bool TakeNewStart() { return std::exchange(new_start_, false); }

 private:
  InputFile file_;
  LineReader lines_;
  Dialect dialect_;
  std::vector<std::string> fields_;
  std::map<std::string, std::vector<std::string>> keys_;
  bool special_ = false, new_start_ = false;
};

/// Calls row(line, values) until it returns false. Without a column of times, only their headers
/// tell whether the segments follow each other.
void ForEachLvmRow(const Path& path, const std::vector<size_t>& columns,
                   const std::function<bool(int64_t, const std::vector<double>&)>& row) {
  LvmReader reader(path);
  std::vector<double> values(columns.size());
  double start = 0, step = 0, rounding = 0, count = 0;
  while (reader.Next()) {
    if (reader.TakeNewStart() && columns[0] != 0) {
      const double next = reader.Number("X0").value_or(0), due = start + step * count;
      if (count > 0 && reader.Number("Delta_X") != step)
        Refuse("line {}: this segment has another Delta_X than the one before", reader.Line());
      // Some programs give every segment the same X0.
      if (count > 0 && next != start && std::abs(next - due) > step / 2 + rounding * count)
        Refuse(
            "line {}: a gap in the time: this segment starts at {:g}, and the one before ends at "
            "{:g}",
            reader.Line(), next, due);
      start = next;
      step = reader.Number("Delta_X").value_or(0);
      // A step that gives a round rate is exact, however few its digits.
      rounding = IsRoundRate(1 / step) ? 0 : RoundingOf(reader.Text("Delta_X"));
      count = 0;
    }
    ++count;
    for (size_t i = 0; i < columns.size(); ++i) values[i] = reader.Value(columns[i]);
    if (!row(reader.Line(), values)) return;
  }
}

/// Delta_X has only six decimals, but X0 has all its digits. So the start of a second segment tells
/// the step, if it leads to a round rate. Otherwise there may be a gap, and the result is nothing.
std::optional<double> StepBetweenSegments(const Path& path) {
  LvmReader reader(path);
  double start = 0;
  for (double count = 0; reader.Next(); ++count) {
    if (!reader.TakeNewStart()) continue;
    const double next = reader.Number("X0").value_or(0), step = (next - start) / count;
    if (count == 0) {
      start = next;
      continue;
    }
    const bool agrees =
        std::abs(step - reader.Number("Delta_X").value_or(0)) <= RoundingOf(reader.Text("Delta_X"));
    return agrees && IsRoundRate(1 / step) ? std::optional(step) : std::nullopt;
  }
  return std::nullopt;
}

}  // namespace

Table OpenLabview(const Path& path) {
  LvmReader header(path);
  if (!header.Next()) Refuse("the .lvm file has no rows under a heading that starts with X_Value");
  const bool timed = header.Text("X_Columns") != "No",
             spectrum = header.Text("X_Dimension") == "Frequency";
  Table table{"LabVIEW .lvm"};
  std::vector<size_t> columns;
  for (size_t column = timed ? 0 : 1; !header.Text("X_Value", column).empty(); ++column) {
    const std::string name = header.Text("X_Value", column);
    if (name == "Comment") break;
    columns.push_back(column);
    if (name == "X_Value") {
      table.columns.push_back({spectrum ? "frequency" : "time", spectrum ? "Hz" : "s"});
      continue;
    }
    table.columns.push_back({name, header.Text("Y_Unit_Label", column)});
    if (header.Number("Delta_X", column) &&
        header.Number("Delta_X", column) != header.Number("Delta_X"))
      Refuse(
          "its channels have different values of Delta_X; save those of one rate to a file of "
          "their own");
  }
  if (columns.empty()) Refuse("the .lvm file has no channels");
  table.stream = [path, columns](const SampleSink& sink) {
    constexpr size_t kValuesAtOnce = 1 << 14;
    std::vector<double> block;
    const auto flush = [&] {
      if (!block.empty()) sink({std::span<const double>(block), static_cast<int>(columns.size())});
      block.clear();
    };
    ForEachLvmRow(path, columns, [&](int64_t, const std::vector<double>& values) {
      block.insert(block.end(), values.begin(), values.end());
      if (block.size() >= kValuesAtOnce) flush();
      return true;
    });
    flush();
  };
  table.place = [path, columns](int64_t row) {
    int64_t found = 0;
    ForEachLvmRow(path, columns, [&](int64_t line, const std::vector<double>&) {
      found = line;
      return row-- > 0;
    });
    return fmt::format("line {}", found);
  };
  if (timed) return table;
  AddEvenAxis(spectrum ? "Hz" : "s", header.Number("X0").value_or(0),
              header.Number("Delta_X").value_or(0), table);
  if (spectrum) return table;
  std::string& step = table.metadata.back().second = header.Text("Delta_X");
  std::replace(step.begin(), step.end(), ',', '.');
  table.printed = true;
  if (const auto exact = DoubtOfStep(table).empty() ? std::nullopt : StepBetweenSegments(path))
    step = fmt::to_string(*exact);
  return table;
}

}  // namespace spu
