#pragma once

#include "fitting/core/problem.h"

namespace spu {

/// The error that a misfit causes, from how far the parts of the data disagree.
///
/// Leaving out one dataset, or one band of all of them, would move the values a little. Under a
/// right model those moves are as large as the noise predicts. A misfit that makes them larger has
/// moved the values too, and one that does not is harmless, however clear it is in the residuals.
/// This is the sandwich covariance of clustered data (Liang and Zeger, Biometrika 73, 13, 1986), in
/// its jackknife form (MacKinnon and White, Journal of Econometrics 29, 305, 1985).
class Sandwich {
 public:
  /// `step` leads from the problem's point to the optimum that has this covariance.
  Sandwich(Problem& problem, const Matrix& covariance, const Vector& step);

  /// Each column of `influences` is the covariance of the unknowns with one quantity, and
  /// `variances` are what noise gives those. Returns a column for each way of cutting the data in
  /// which the parts disagree by more than chance: each quantity's variance from the misfit, over
  /// that from the noise. It is NaN where one block alone gives a quantity, as then nothing can
  /// disagree with it.
  Matrix Excess(const Matrix& influences, const Vector& variances) const;

 private:
  struct Block {
    std::vector<int> unknowns;
    Vector gradient;
    /// At first its information. Then the gradient is the one that leaving it out would leave, and
    /// this is its covariance.
    Matrix spread;
  };
  void KeepIfDisagreeing(std::vector<Block> blocks, const Matrix& covariance, const Vector& step);

  std::vector<std::vector<Block>> families_;
};

/// The fall in the cost of all other datasets of a solved problem if these were left out, by one
/// Newton step (Pregibon, Annals of Statistics 9, 705, 1981).
double GainOfLeavingOut(Problem& problem, const Matrix& covariance,
                        const std::vector<size_t>& datasets);

}  // namespace spu
