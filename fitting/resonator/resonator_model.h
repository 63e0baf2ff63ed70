#pragma once

#include <optional>
#include <vector>

#include "spu/linalg/matrix.h"

namespace spu {

/// How a resonator's spectrum was observed.
struct ResonatorModel {
  bool current = false;
  Vector frequency_hz;
  /// Of unfiltered samples, which alias.
  std::optional<double> sample_rate_hz;
  /// If not 0, the spectrum is WelchEstimate's with this segment, at these bins.
  int segment = 0;
  std::vector<int> bins;

  /// The one-sided density of a resonator of unit variance.
  Vector Shape(double resonance_hz, double quality) const;
};

struct ResonatorGuess {
  double resonance_hz = 0, quality = 0, variance = 0, floor = 0;
};

/// The best of many shapes: at the peaks of the spectrum under ever wider smoothing, and on a grid.
ResonatorGuess GuessResonator(const ResonatorModel& model, const Vector& density);

}  // namespace spu
