#pragma once

#include <vector>

#include "fitting/data/spectra/spectral_dataset.h"
#include "spu/board/fit_record.h"
#include "spu/linalg/matrix.h"

/// Spectral lines: hum, spurs and other tones, which are no noise and which no model here has.
namespace spu {

/// A peak of a spectrum that is no wider than a window makes a tone.
struct Line {
  double frequency_hz = 0;
  /// The bins that it lifts, from the lower edge of the first to the upper edge of the last.
  Band extent;
  /// For each channel: its power in V², and its height over the noise beside it.
  Vector power, prominence;
  /// How far its frequency moves to either side within the record.
  double wander_hz = 0;
  /// Whether it is a harmonic of the mains, and whether it is known only as one of those.
  bool hum = false, faint = false;
};

/// `density` has a column of V²/Hz for each channel. `scatter` is the variance of a bin over the
/// square of its mean. Noise alone shows a line in about one spectrum of a thousand. With `wider`,
/// a peak may be that many times as wide as a tone.
std::vector<Line> FindLines(const Vector& frequency_hz, const Matrix& density, double scatter,
                            int wider = 1);

/// The most of a tone's power that the sine window passes to a bin that lies so many bins away.
double SineLeakage(double bins);

/// The means of each `pool` neighbours, and the scatter of those.
Vector Pooled(const Eigen::Ref<const Vector>& values, Index pool);
double PooledScatter(double scatter, Index pool);

/// A bin's scatter for spectra of unknown averaging, from the differences between nearby bins.
/// Lines and slopes hardly move it.
double RobustScatter(const Matrix& density);

/// For each line, the bins of a dataset that it spoils, by their positions in the dataset. A strong
/// tone leaks far through the window of a waveform's spectrum. `noise` is the levels that it leaks
/// on to, channels × bins; without it, those that the dataset has measured.
std::vector<std::vector<int>> SpoiltBins(const SpectralDataset& dataset,
                                         const std::vector<Line>& lines, const Matrix& noise = {});

}  // namespace spu
