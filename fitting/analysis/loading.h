#pragma once

#include <vector>

#include "spu/board/device.h"

namespace spu {

/// 1/x = own + primaries · per_primary, by least squares over the cells. The sigmas come from the
/// cells' scatter about the line, which is far larger than their own errors.
struct LoadingLine {
  Estimate own;
  Estimate per_primary;
  double correlation = 0;
  std::vector<double> primaries, inverses;

  /// Whether both terms are positive, and the slope is three sigmas from 0.
  bool Meaningful() const {
    return own.value > 0 && per_primary.sigma > 0 && per_primary.value > 3 * per_primary.sigma;
  }
};

/// The paper's law of parallel loading, for the effective R and L and the variance at bank 0.
struct LoadingLaw {
  LoadingLine resistance, inductance, variance;
};

/// Over the usable cells whose values were fitted, or all usable cells of a device with no fit.
/// A line needs three cells and two different numbers of primaries; else it is all 0.
LoadingLaw FitLoadingLaw(const Device& device);

/// The paper's calibration: one over each cell's rms voltage at bank 0 with all couplers off.
std::vector<double> ScalingVector(const Device& device);

}  // namespace spu
