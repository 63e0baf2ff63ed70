#pragma once

#include "spu/tables/column_evidence.h"
#include "spu/tables/column_pairs.h"
#include "spu/tables/metadata.h"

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
    /// Whether it starts with whole numbers, and has no unit.
    bool like_codes = false;
  };
  /// Of a waveform or a spectrum.
  std::vector<Trace> traces;
  /// Of a sweep.
  std::vector<ColumnPair> pairs;
  std::vector<std::string> notes, cautions, chosen;
  /// Why a column of times does not tell the rate, or "".
  std::string doubt_of_rate;

  /// The axis, and every column of a trace or a pair.
  std::vector<int> Used() const;
};

/// The one place that decides what a table is. A guess that the numbers confirm is listed in
/// `chosen`. Where two readings remain, it throws InputError and names the flag that settles it.
ColumnRoles AssignRoles(const Table& table, const ReadOptions& options);

}  // namespace spu
