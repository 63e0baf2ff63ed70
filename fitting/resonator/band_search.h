#pragma once

#include "fitting/resonator/noise_fit.h"
#include "fitting/resonator/resonator_fit.h"
#include "fitting/resonator/spectrum_peaks.h"

namespace spu {

/// With a smaller log likelihood ratio than this, the two shapes cannot be told apart.
inline constexpr double kClearShapeLogRatio = 6;

/// What a spectrum without its lines has to offer.
struct BandChoice {
  /// Of the main resonance, which is its first peak.
  NoiseFit fit;
  /// Whether that is of a part of the spectrum, or has slopes, as the whole is not explained.
  bool narrowed = false;
  /// The logarithm of how much likelier its shape is than the other; nothing if it was given.
  std::optional<double> log_ratio;
  /// The resonances beside the main one, each from a band of its own.
  std::vector<ResonatorPeak> others;
  /// Narrow peaks that turn out to have no skirts, and so are lines.
  std::vector<SpectrumPeak> spurs;
  /// Whether a wider band gives other values, which the sigmas then allow for.
  bool moves_with_band = false;
};

/// Fits one resonator over a white floor to the whole spectrum. If that fails and `may_narrow`, it
/// starts from a narrow band about the most prominent peak, and widens each side while the model
/// holds. Without `current`, the likelier shape is taken. With `mend`, it stops as soon as it has
/// `spurs` for the caller to take out.
BandChoice ChooseBand(const NoiseSpectrum& spectrum, std::optional<bool> current, bool may_narrow,
                      bool mend);

}  // namespace spu
