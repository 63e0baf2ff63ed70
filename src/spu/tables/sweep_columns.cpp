#include "spu/base/error.h"
#include "spu/base/limits.h"
#include "spu/base/text.h"
#include "spu/signal/streams.h"
#include "spu/tables/pair_values.h"
#include "spu/tables/sweep_files.h"

namespace spu {
namespace {

constexpr double kUsualReferenceOhm = 50;

/// A meter may write one impedance in several forms, each rounded to a few digits.
bool IsSameTrace(const FrequencySweep::Trace& one, const FrequencySweep::Trace& other) {
  constexpr double kRounding = 0.01;
  const auto close =
      (one.values - other.values).array().abs() < kRounding * one.values.array().abs();
  return one.quantity == other.quantity && one.to == other.to && one.from == other.from &&
         10 * close.count() > 9 * close.size();
}

}  // namespace

SweepFile SweepOfTable(const Table& table, const ColumnRoles& roles, const ReadOptions& options) {
  const Matrix rows = FirstVolts(table.stream, limits::kSweepValues / std::ssize(roles.pairs) + 1);
  SweepFile file{table.format,
                 {rows.row(roles.axis) * roles.axis_factor},
                 table.notes,
                 table.cautions,
                 roles.chosen};
  file.notes.insert(file.notes.end(), roles.notes.begin(), roles.notes.end());
  file.cautions.insert(file.cautions.end(), roles.cautions.begin(), roles.cautions.end());
  FrequencySweep& sweep = file.sweep;
  std::vector<ColumnPair::Form> forms;
  for (const ColumnPair& pair : roles.pairs) {
    PairReading reading = ReadPair(pair, rows, sweep.frequency_hz);
    FrequencySweep::Trace& trace = reading.trace;
    const std::string columns =
        trace.has_phase
            ? fmt::format("columns {} and {} are", pair.first.Column(), pair.second.Column())
            : fmt::format("column {} is", pair.first.Column());
    bool repeats = false;
    for (size_t i = 0; i < forms.size(); ++i)
      repeats |= (forms[i] != pair.form || trace.name == sweep.traces[i].name) &&
                 IsSameTrace(sweep.traces[i], trace);
    if (repeats) {
      file.notes.push_back(columns + " an earlier trace in another form");
      continue;
    }
    if (trace.name.empty()) trace.name = fmt::format("channel{}", sweep.traces.size());
    if (trace.quantity == FrequencySweep::Quantity::kScattering) {
      sweep.reference_ohm.resize(
          std::max<size_t>(sweep.reference_ohm.size(), std::max(trace.to, trace.from) + 1),
          options.impedance_ohm.value_or(kUsualReferenceOhm));
    }
    file.notes.push_back(
        fmt::format("{} the {} of {}", columns, reading.how, Printable(trace.name)));
    file.chosen.insert(file.chosen.end(), reading.chosen.begin(), reading.chosen.end());
    sweep.traces.push_back(std::move(trace));
    forms.push_back(pair.form);
  }
  return file;
}

}  // namespace spu
