#pragma once

#include "spu/linalg/dense.h"

namespace spu {

/// The factors that give a covariance a unit diagonal, entry by entry.
inline Matrix UnitScales(const Matrix& covariance) {
  const Vector unit = covariance.diagonal().cwiseSqrt().cwiseInverse();
  return unit * unit.transpose();
}

/// RelativeError of a covariance, with each variable in units of its wanted deviation.
inline double ScaledError(const Matrix& found, const Matrix& wanted) {
  const Matrix scales = UnitScales(wanted);
  return RelativeError(found.cwiseProduct(scales), wanted.cwiseProduct(scales));
}

inline bool Reaches(double error, double scaled_error, double tolerance) {
  return error <= tolerance && scaled_error <= 2 * tolerance;
}

}  // namespace spu
