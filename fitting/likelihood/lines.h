#pragma once

#include <vector>

#include "fitting/likelihood/views.h"

/// Spectral lines: hum, spurs and other tones, which are no noise and which no model here has.
namespace spu {

/// A peak of a spectrum that is no wider than a window makes a tone.
struct Line {
  double frequency_hz = 0;
  /// The bins that it lifts, from the lower edge of the first to the upper edge of the last.
  Band extent;
  /// For each channel: its power in V², and its height over the noise beside it.
  Vector power, prominence;
};

/// `density` has a column of V²/Hz for each channel. `scatter` is the variance of a bin over the
/// square of its mean. Noise alone shows a line in about one spectrum of a thousand. With `wider`,
/// a peak may be that many times as wide as a tone.
std::vector<Line> FindLines(const Vector& frequency_hz, const Matrix& density, double scatter,
                            int wider = 1);

/// That scatter for spectra of unknown averaging, from the differences between nearby bins. Lines
/// and slopes hardly move it.
double RobustScatter(const Matrix& density);

/// For each line, the bins of a view that it spoils, by their positions in the view. A strong tone
/// leaks far through the window of a waveform's spectrum.
std::vector<std::vector<int>> SpoiltBins(const View& view, const std::vector<Line>& lines);

}  // namespace spu
