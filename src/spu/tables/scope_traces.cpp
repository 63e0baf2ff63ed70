#include "spu/tables/scope_traces.h"

#include <fmt/format.h>

#include <cmath>

#include "spu/base/error.h"
#include "spu/base/limits.h"
#include "spu/base/line_reader.h"
#include "spu/base/text.h"
#include "spu/tables/measures.h"

namespace spu {

Table TableOfTraces(const std::string& format, const std::vector<ScopeTrace>& traces) {
  if (traces.empty() || traces[0].values.rows == 0) Refuse("the file has no samples");
  const ScopeTrace& first = traces[0];
  std::vector<BinaryRows> arrays;
  std::vector<TableColumn> columns;
  std::vector<std::string> cautions;
  for (const ScopeTrace& trace : traces) {
    if (&trace == &first || (trace.axis_unit == first.axis_unit && trace.step == first.step &&
                             trace.values.rows == first.values.rows)) {
      arrays.push_back(trace.values);
      columns.push_back(trace.column);
    } else {
      cautions.push_back(fmt::format("'{}' has another axis than '{}', and is left out",
                                     Printable(trace.column.name), Printable(first.column.name)));
    }
  }
  Table table = TableOfArrays(format, std::move(arrays), std::move(columns));
  table.cautions = cautions;
  AddEvenAxis(first.axis_unit, first.start, first.step, table);
  return table;
}

void AddEvenAxis(const std::string& unit, double start, double step, Table& table) {
  const Unit axis = ParseUnit(unit);
  if (axis.measure != Measure::kTime && axis.measure != Measure::kFrequency)
    Refuse("its axis is in '{}', which is neither time nor frequency", Printable(unit));
  if (!(step > 1e-30 && step < 1e30 && std::abs(start) < 1e30))
    Refuse("the header is damaged: the axis goes from {:g} in steps of {:g}", start, step);
  if (axis.measure == Measure::kTime) {
    table.metadata.emplace_back("increment", fmt::to_string(step * axis.factor));
    table.has_no_axis = true;
    return;
  }
  table.columns.insert(table.columns.begin(), {"frequency", unit});
  table.stream = [start, step, stream = table.stream](const SampleSink& sink) {
    std::vector<double> rows;
    double count = 0;
    stream([&](const SampleBlock& block) {
      rows.clear();
      block.ForEach([&](int64_t, int column, double value) {
        if (column == 0) rows.push_back(start + step * count++);
        rows.push_back(value);
      });
      sink({std::span<const double>(rows), block.channels + 1});
    });
  };
}

void RefusePeakDetect() {
  Refuse(
      "the record is an envelope or a peak detection, which has no samples of the noise; take it "
      "in the scope's sample mode");
}

std::string TextAt(const std::string& header, size_t at, size_t size) {
  const std::string text = header.substr(std::min(at, header.size()), size);
  return AsUtf8(Trim(text.substr(0, text.find('\0'))));
}

int64_t CountIn(double number, const char* what) {
  if (!(number >= 0 && number <= limits::kSamples))
    Refuse("the header is damaged: its {} is {:g}", what, number);
  return static_cast<int64_t>(number);
}

}  // namespace spu
