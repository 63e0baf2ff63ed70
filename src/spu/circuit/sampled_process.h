#pragma once

#include <vector>

#include "spu/linalg/matrix.h"

namespace spu {

/// A stationary process x' = transition · x + w, read as y = output · x, with Cov x = covariance.
struct SampledProcess {
  Matrix transition;
  Matrix covariance;
  Matrix output;

  /// Cov w.
  Matrix Noise() const;
  /// E[y(t + k) y(t)ᵀ] for k from 0 to lags - 1, side by side.
  Matrix Autocovariance(int lags) const;
  /// Autocovariance, and its derivative for each change of the three matrices.
  std::vector<Matrix> AutocovarianceAndDerivatives(
      int lags, const std::vector<SampledProcess>& changes) const;
  /// The samples in which the slowest mode falls to 1/e. A far slower one that hardly shows in the
  /// outputs, such as a current that circles through a coil's resistance, does not count.
  double DecaySamples() const;
};

}  // namespace spu
