#pragma once

#include "spu/tables/column_pairs.h"
#include "spu/tables/sweep.h"

namespace spu {

struct PairReading {
  FrequencySweep::Trace trace;
  /// "real and imaginary parts", "size in decibels and phase in degrees" and so on.
  std::string how;
  /// What the labels left open, and the numbers settled.
  std::vector<std::string> chosen;
};

/// A pair's complex values. `rows` has a row for each column of the table. Throws InputError where
/// neither the labels nor the numbers tell a unit.
PairReading ReadPair(const ColumnPair& pair, const Matrix& rows, const Vector& frequency_hz);

/// Whether a pair's numbers move from row to row as a response does, and not as noise does.
bool MovesSmoothly(const ColumnPair& pair, const Matrix& rows);

/// From a size, which is in decibels if `decibels`, and a phase in degrees.
Complex FromPolar(double size, double degrees, bool decibels);

}  // namespace spu
