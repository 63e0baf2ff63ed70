#pragma once

#include "spu/tables/heading.h"
#include "spu/tables/recording.h"

namespace spu {

/// What the columns of a table mean.
struct ColumnRoles {
  RecordingKind kind = RecordingKind::kWaveform;
  int axis = -1;
  /// Seconds or hertz for a value of 1; 0 for a row index whose step is unknown.
  double axis_factor = 0;
  /// Whether only its rising values made it the axis.
  bool axis_guessed = false;
  struct Trace {
    int column = 0;
    std::string name;
    std::string unit_text;
    Unit unit;
  };
  std::vector<Trace> traces;
  std::vector<std::string> notes;
};

/// From the headings, the metadata and the first rows, unless the options say.
ColumnRoles AssignRoles(const Table& table, const ReadOptions& options);

/// The value under the first of `keys` that the table's metadata has as a positive number, in SI
/// units: "CH1:2.5 ns" is 2.5e-9.
std::optional<double> MetadataNumber(const Table& table, const std::vector<std::string>& keys);

}  // namespace spu
