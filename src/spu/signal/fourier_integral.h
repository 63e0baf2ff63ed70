#pragma once

#include <vector>

#include "spu/linalg/matrix.h"

namespace spu {

/// Re ∫ X(u) e^(2πi u l) du at whole numbers l, by Filon's method: X is fitted by a polynomial on
/// each of some panels, and each polynomial is integrated exactly. So the work depends on how
/// smooth X is, and not on how fast the exponential turns.
class FourierIntegral {
 public:
  /// The points of a panel at which X is needed, and the terms of its polynomial.
  static constexpr int kOrder = 12;

  /// The points of the panel from `low` to `high`, rising.
  static Vector Points(double low, double high);
  /// For each row of `values`, which has a column for each point: how far the polynomial may be
  /// off.
  static Vector Roughness(const ComplexMatrix& values);

  /// What a panel adds to the integral at `count` times, from `first` on and 1 apart, which need
  /// not be whole. It has a row for each time, and a column for the real part of X at each point,
  /// and then one for each imaginary part. It may get a few rows more than were asked for.
  static void Weights(double low, double high, double first, Index count, Matrix& weights);

  /// An integral of the real part of X alone, or of i times its imaginary part. The two add up.
  explicit FourierIntegral(bool imaginary) : imaginary_(imaginary) {}

  /// `values` has that part of X, with a column for each point.
  void AddPanel(double low, double high, Matrix values);

  /// A column for each l from `first` on, for so many rows of the values from `first_row` on.
  Matrix At(Index first, Index count, Index first_row, Index rows) const;

 private:
  struct Panel {
    double low, high;
    Matrix values;
  };
  bool imaginary_;
  std::vector<Panel> panels_;
};

}  // namespace spu
