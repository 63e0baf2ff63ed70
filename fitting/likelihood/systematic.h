#pragma once

#include <array>

#include "fitting/likelihood/estimator.h"

namespace spu {

/// The systematic error of a solved problem, from how far its parts disagree.
///
/// Each capture, and each band of frequency, would move the values a little if it had its way.
/// Under a right model those moves are as large as the noise predicts. A misfit that makes them
/// larger has moved the values too, and one that does not is harmless, however clear it is in the
/// residuals. This is the sandwich estimate of the covariance, with the blocks' leverage allowed
/// for.
class Disagreement {
 public:
  explicit Disagreement(Estimator& problem);

  /// Whether the parts disagree by more than chance.
  bool Significant() const { return families_[0].significant || families_[1].significant; }

  /// For the sum of some variables times their slopes: the variance of its moves over what noise
  /// explains, between captures and between bands. It is 1 where those do not disagree.
  Eigen::Array2d Excess(const std::vector<int>& variables, const Vector& slopes) const;

 private:
  struct Family {
    /// Variables × blocks.
    Matrix moves;
    /// The sum of the moves' covariances under a right model.
    Matrix expected;
    bool significant = false;
  };
  Matrix covariance_;
  std::array<Family, 2> families_;
};

}  // namespace spu
