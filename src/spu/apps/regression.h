#pragma once

#include "spu/apps/computer.h"

namespace spu {

struct Regression {
  /// The intercept, then a slope for each feature.
  Vector device, digital;
  Fidelity fidelity;
};

/// Least squares, β = (XᵀX)⁻¹ Xᵀy, with the inverse from the device. Features are centred first,
/// which leaves the intercept out of the matrix. A row of `features` is one observation.
Regression LeastSquares(Computer& computer, const Matrix& features, const Vector& values,
                        int64_t samples);

struct GaussianProcessOptions {
  /// The kernel is signal² · exp(−d² / 2 length²), and each value has noise of this rms.
  double length = 1;
  double signal = 1;
  double noise = 1;
  int64_t samples = 1 << 20;
};

struct Posterior {
  /// A sigma is NaN where the inverse's error makes its variance negative.
  Vector mean, sigma;
};

struct GaussianProcess {
  Posterior device, digital;
  Fidelity fidelity;
};

/// The posterior of a zero-mean process at the rows of `at`, with the kernel's inverse from the
/// device.
GaussianProcess RegressGaussianProcess(Computer& computer, const Matrix& points,
                                       const Vector& values, const Matrix& at,
                                       const GaussianProcessOptions& options = {});

}  // namespace spu
