#pragma once

#include <cmath>

#include "spu/linalg/matrix.h"

namespace spu {

/// When a capture's samples fall, against the chips. An instant is how far into its chip a sample
/// lies, above 0 and up to 1.
///
/// Under one clock there is one instant, or a few, and under two clocks there are all. Either way a
/// pulse is described within each chip by polynomials in the instant. They are orthonormal over
/// the samples, so the data measure each coefficient apart from the others. A few instants take as
/// many polynomials, and those are then exact.
class SampleGrid {
 public:
  SampleGrid() = default;
  /// Sample k is at `start` + k · `ratio` chips. The pulses turn by at most `radians` in a chip.
  SampleGrid(double start, double ratio, int64_t samples, double radians);

  double Ratio() const { return ratio_; }
  int64_t Samples() const { return samples_; }
  double Time(int64_t sample) const { return start_ + static_cast<double>(sample) * ratio_; }
  /// A sample at the very end of a chip belongs to that chip, in spite of rounding.
  int64_t Chip(int64_t sample) const {
    return static_cast<int64_t>(std::floor(Time(sample) - 1e-5));
  }

  Index Orders() const { return means_.size(); }
  /// A row for each of `count` samples, and a column for each polynomial.
  Matrix Polynomials(int64_t first, Index count) const;
  /// Gauss's rule for the samples' instants: a function's values at these, times Coefficients, are
  /// its coefficients.
  const Vector& Instants() const { return instants_; }
  const Matrix& Coefficients() const { return coefficients_; }

 private:
  Eigen::ArrayXd InstantsOf(int64_t first, Index count) const;

  double start_ = 0, ratio_ = 1;
  int64_t samples_ = 0;
  /// The recurrence: spreads[n + 1] p[n + 1] = (x − means[n]) p[n] − spreads[n] p[n − 1].
  Vector means_, spreads_;
  Vector instants_;
  Matrix coefficients_;
};

}  // namespace spu
