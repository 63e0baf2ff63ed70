#pragma once

#include "spu/tables/column_label.h"

namespace spu {

/// The columns of one trace of a sweep, in one of the forms that instruments write.
struct ColumnPair {
  enum class Form {
    /// Real and imaginary parts; also R and X, and G and B.
    kParts,
    /// A lock-in's X and Y, or I and Q.
    kQuadratures,
    kSizeAndPhase,
    /// An LCR meter's L, C or X with its loss, as a part in series or in parallel.
    kSeries,
    kParallel,
    /// A size with no phase. Both labels are then that of its one column.
    kSizeAlone,
  };
  Form form;
  ColumnLabel first, second;
};

/// The pairs that the labels name, in the order of their columns. The two of a pair may stand in
/// any order, and need not be neighbours. Throws InputError for a pair that can be read in two
/// ways.
std::vector<ColumnPair> PairUp(const std::vector<ColumnLabel>& labels);

/// Whether a column with no phase is the size of a response, and not a level of noise.
bool IsSizeOfResponse(const ColumnLabel& label);

}  // namespace spu
