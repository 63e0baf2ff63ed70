#pragma once

#include "fitting/resonator/resonator_problem.h"
#include "spu/board/allowances.h"
#include "spu/circuit/sampling.h"

namespace spu {

/// How a spectrum was observed.
struct Observed {
  /// Of unfiltered samples, which alias.
  std::optional<double> sample_rate_hz;
  /// If not 0, the spectrum is WelchEstimate's with this segment.
  int segment = 0;

  /// The one-sided density of a mode of unit variance: of its voltage, or of its inductor's
  /// current.
  Vector Density(const Vector& frequency_hz, const Mode& mode, bool current) const;
};

/// Noise-driven modes over a floor.
struct NoiseShape {
  struct Peak {
    Mode mode;
    double variance = 0;
  };
  /// What a band's edges may still hold of an instrument's flaws. With x = f / centre, the floor
  /// gains rise · x^−exponent, and the peaks are multiplied by x^tilt · e^(−droop (f² − centre²) /
  /// top²).
  struct Slopes {
    double centre_hz = 0, top_hz = 0;
    double rise = 0, exponent = 1, droop = 0, tilt = 0;

    /// Without a rise, the floor is white, and the other two are only allowed for.
    bool Fitted() const { return rise > 0; }
  };

  bool current = false;
  std::vector<Peak> peaks;
  double floor = 0;
  std::optional<Slopes> slopes;

  /// Each peak's resonance, Q and variance, then the slopes' four or two, and last the floor.
  /// `lowest` is the spectrum's lowest level. A floor with slopes is kept positive, as it could
  /// otherwise bend a broad peak into any shape.
  std::vector<Unknown> AsUnknowns(double lowest, const Allowances& allowances) const;
  NoiseShape At(const Vector& values) const;
  /// The density as a row, and after it the derivative by each of `unknowns`.
  std::vector<Matrix> Densities(const Observed& observed, const Vector& frequency_hz,
                                const std::vector<Unknown>& unknowns = {}) const;
};

/// One peak over a floor. It is the best of many shapes: at the highest points of the spectrum
/// under ever wider smoothing, and on a grid.
NoiseShape GuessResonator(const Observed& observed, const Vector& frequency_hz,
                          const Vector& density, bool current);

}  // namespace spu
