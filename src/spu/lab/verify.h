#pragma once

#include <string>
#include <vector>

#include "spu/acquire/backend.h"

namespace spu {

/// How a replay of a run differs from the run itself, in one kind of statistic.
struct Agreement {
  std::string what;
  int compared = 0;
  /// Of the differences in sigmas: near 1 if the replay is the same board.
  double rms_sigmas = 0;
  double worst_sigmas = 0;
  std::string worst_at;
  /// The rms difference: relative for variances and spectra, in correlation for covariances.
  double rms_difference = 0;

  /// Differences below 1% pass however sure they are, as the integrator alone may make them.
  bool Holds() const { return (rms_sigmas < 1.6 && worst_sigmas < 5.5) || rms_difference < 0.01; }
};

/// Plays the run's settings on `twin`, for at most `most_samples` each, and compares variances,
/// covariances and spectra in eight bands. `fitted` sets the segments, and which cells count.
std::vector<Agreement> VerifyAgainst(const Run& run, const Device& fitted, Backend& twin,
                                     int64_t most_samples = 1 << 14);

}  // namespace spu
