#pragma once

#include "spu/tables/column_label.h"
#include "spu/tables/column_names.h"
#include "spu/tables/recording.h"

namespace spu {

/// All that can tell what a table's columns are: the flags, the headings, the file's settings and
/// the first rows. A word of --columns stands in place of a column's heading.
struct ColumnEvidence {
  /// Throws InputError if the table has no rows, or if --columns does not suit it.
  ColumnEvidence(const Table& read, const ReadOptions& given);

  /// The first rows of one column.
  Vector Values(int column) const { return first_rows.row(column); }
  /// The labels of the columns that count, but for the axis and its repeats.
  std::vector<ColumnLabel> LabelsBeside(int axis) const;
  /// Throws InputError, with what was left out.
  [[noreturn]] void RefuseLoneAxis() const;
  /// Whether some column's unit is a density, which only a spectrum has.
  bool HasDensity() const;

  const Table& table;
  const ReadOptions& options;
  /// A row for each column.
  Matrix first_rows;
  std::vector<Heading> headings;
  /// The columns that --columns does not skip.
  std::vector<int> counted;
};

/// Whether values rise like a clock. A few steps back do not hide one: they are its fault.
bool Rises(const Vector& values);
bool AreWhole(const Vector& values);
bool CountsRows(const Vector& values);

}  // namespace spu
