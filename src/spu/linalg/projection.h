#pragma once

#include <vector>

#include "spu/linalg/matrix.h"

namespace spu {

/// The orthogonal projection on the span of some columns, by LAPACK's QR with column pivoting.
/// Columns that add next to nothing to the others are ignored.
class Projection {
 public:
  explicit Projection(const Matrix& columns);

  /// What is left of each column when its best approximation is taken off.
  Matrix Residual(const Matrix& columns) const;
  /// The weights of the span's own columns in that approximation.
  Matrix Coefficients(const Matrix& columns) const;
  Index Rank() const { return basis_.cols(); }

 private:
  /// The columns in the order of `pivots_`, each times its scale, are `basis_` times `triangle_`.
  Matrix basis_, triangle_;
  std::vector<int> pivots_;
  Vector scales_;
};

}  // namespace spu
