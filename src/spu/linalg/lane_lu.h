#pragma once

#include <vector>

#include "spu/linalg/lane_kernels.h"
#include "spu/linalg/matrix.h"

namespace spu {

/// Where a sparse square matrix has entries, by columns, and an order in which to eliminate them.
struct PivotedPattern {
  /// The entries of column j are those from starts[j] up to starts[j + 1].
  std::vector<int> starts, rows;
  /// The row and the column of each pivot in turn.
  std::vector<int> pivot_rows, pivot_columns;

  bool operator==(const PivotedPattern&) const = default;
};

/// The LU factors of several complex matrices that share a pattern and its pivots. They are worked
/// out side by side, which is several times as fast as one after another.
class LaneLu {
 public:
  explicit LaneLu(PivotedPattern pattern);

  const PivotedPattern& Pattern() const { return pattern_; }

  /// `entries` has a column for each lane, in the order of the pattern. Returns false if a pivot
  /// is 0.
  bool Factor(const ComplexMatrix& entries);

  /// Replaces right-hand sides by the solutions, for the matrices or for their transposes. Each row
  /// of `rows` has `columns` entries. Unknown k ends up in the row Place(k).
  void Solve(bool transposed, std::vector<kernels::Lanes>& rows, Index columns) const;
  int Place(bool transposed, int unknown) const {
    return (transposed ? column_of_row_ : row_of_column_)[unknown];
  }

 private:
  /// For each pivot's row, the places in `factors_` of its entries, by their columns' turns.
  using Rows = std::vector<std::vector<std::pair<int, int>>>;
  Rows Eliminate();
  void PlanSubstitutions(const Rows& rows);

  PivotedPattern pattern_;
  std::vector<int> row_of_column_, column_of_row_;
  /// The pattern's entries, and then those that fill in. A pivot is kept as its inverse.
  std::vector<kernels::Lanes> factors_;
  std::vector<int> pivots_;
  std::vector<kernels::LaneStep> elimination_, substitution_, transposed_substitution_;
};

}  // namespace spu
