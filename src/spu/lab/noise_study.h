#pragma once

#include <vector>

#include "spu/board/device.h"
#include "spu/linalg/matrix.h"

namespace spu {

/// What a device's noise source makes, measured on its chips.
struct NoiseStudy {
  int64_t chips = 0;
  /// Of the ungated chips; 0 if they do not repeat within those examined.
  int64_t period_chips = 0;
  /// Whether the two registers' XOR obeys the first one's recurrence, and so is only a shifted copy
  /// of it.
  bool single_register = false;
  /// How many values the chips take, and the current after the filter.
  int chip_values = 0;
  double excess_kurtosis = 0;  ///< Of the current; 0 for a Gaussian.
  /// The largest correlation between two cells at no lag, and at any lag, with that lag.
  double correlation = 0, lagged_correlation = 0;
  int64_t lag_chips = 0;
  /// The scatter of the chips' periodogram over a period, or all examined: 1 for random noise, 0 if
  /// flat.
  double periodogram_scatter = 0;
  /// Of cell 0's current at the end of each chip, in A and A²/Hz.
  Vector currents, frequency_hz, density;
};

/// Throws InputError if the device has no noise_source.
NoiseStudy StudyNoise(const Device& device, double level, uint64_t seed);

}  // namespace spu
