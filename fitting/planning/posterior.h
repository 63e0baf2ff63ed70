#pragma once

#include <vector>

#include "spu/linalg/matrix.h"

namespace spu {

/// The covariance of a board's values, as a plan's captures shrink it one after another. With many
/// values only their variances are kept, since the whole would take the fourth power of the cells.
class Posterior {
 public:
  /// Each of the first `values` is a logarithm that is known to ±1, and so are the floors after
  /// them. `anchored` has a 1 for each value whose mean is known.
  Posterior(Index values, const Vector& anchored);

  bool Whole() const { return whole_; }
  double Variance(Index variable) const { return covariance_(variable, whole_ ? variable : 0); }

  /// What some information about a few variables would do.
  struct Update {
    std::vector<int> variables;
    /// (information⁻¹ + covariance)⁻¹ over those.
    Matrix update;
    /// The sum of the shares by which the values' variances would fall.
    double gain = 0;
  };
  Update Weigh(const std::vector<int>& variables, const Matrix& information) const;
  void Apply(const Update& update);

 private:
  Index values_;
  bool whole_;
  /// Square, or else one column of variances.
  Matrix covariance_;
};

}  // namespace spu
