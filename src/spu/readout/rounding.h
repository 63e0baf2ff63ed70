#pragma once

#include <optional>
#include <utility>

#include "spu/linalg/matrix.h"

/// The fit takes an ADC's rounding as white noise, independent between channels. These tell where
/// it is not.
namespace spu {

/// With less noise than this many codes, rms, an ADC's error follows the signal.
constexpr double kFaintestCodes = 0.45;

/// The largest whole number in a ratio at which shared rounding still matters.
constexpr int kSimpleRatio = 3;

/// Two channels that keep a ratio of whole numbers up to `most_ratio` to within `margin` codes,
/// rms, and so share their rounding errors. The later channel is first. `covariance` is in codes².
std::optional<std::pair<Index, Index>> RoundedAlike(const Matrix& covariance, int most_ratio,
                                                    double margin);

/// The mean of |characteristic function|² of a channel's codes near half a cycle a code. It is
/// about 1/m for a signal that takes m separate values, and 0 for a smooth distribution. Analogue
/// noise lowers it less than it does the same at a whole cycle, which is what shapes the rounding.
double Lumpiness(const Vector& codes);

/// With too little analogue noise, the rounding error of a signal that is a sum of a few chips is a
/// fixed function of those chips, and no number of samples averages it away. `taps` are the
/// signal's codes for each chip, and `noise` is the variance of all else, the rounding too, in
/// codes². Returns the mean square of what that adds to the measurement of each tap, whatever the
/// offset.
Matrix RoundingOfTaps(const Matrix& taps, double noise);

}  // namespace spu
