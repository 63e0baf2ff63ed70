#pragma once

#include <optional>
#include <vector>

#include "spu/board/fit_record.h"
#include "spu/board/samples.h"
#include "spu/linalg/matrix.h"

namespace spu {

struct ResonatorOptions {
  /// Whether the signal is the inductor's current, which has the shape of a mechanical
  /// displacement, and not the voltage.
  bool current = false;
  std::optional<Band> band;
  std::vector<Band> excluded;
  /// For a spectrum. Without it, the number is estimated from the scatter.
  std::optional<double> averages;
  /// One of L, R, C and kappa0, which gives the other three.
  std::optional<Estimate> known;
};

/// One noise-driven resonator over a white floor.
struct ResonatorFit {
  Estimate resonance_hz, quality_factor;
  /// The resonator's variance and the floor's one-sided density, in the signal's units.
  Estimate variance, floor;
  /// L, R, C and kappa0, as far as a known value and the signal's level give them.
  std::vector<Estimate> components;
  /// Whether the level is in known units. If not, only the shape means anything.
  bool calibrated = true;
  bool aliased = false;
  /// One over the relative variance of a bin.
  double averages = 0;
  bool acceptable = false;
  std::vector<Finding> findings;
  Vector frequency_hz, measured, model;
  /// As in the options. The signal's units are then amperes.
  bool current = false;
  /// False if the data show no resonance, so that the values mean nothing.
  bool determined = true;
};

/// To one channel of samples, aliasing and the window's leakage included.
ResonatorFit FitResonator(const SampleStream& stream, int64_t samples, double sample_rate_hz,
                          int channel, const ResonatorOptions& options = {});

/// To a one-sided density. With `sample_rate_hz`, it is the aliased spectrum of unfiltered samples.
ResonatorFit FitResonator(const Vector& frequency_hz, const Vector& density,
                          std::optional<double> sample_rate_hz, bool calibrated,
                          const ResonatorOptions& options = {});

}  // namespace spu
