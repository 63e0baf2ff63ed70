#pragma once

#include <vector>

#include "fitting/lock/sample_grid.h"
#include "spu/board/samples.h"
#include "spu/board/sequence.h"
#include "spu/signal/welch.h"

namespace spu {

/// One pass over a capture: it takes off what some pulses predict, and correlates what is left with
/// the chips. That gives the error of those pulses, with no more noise than was left. So once the
/// pulses are about right, they are measured against the readout's floor alone, and not against
/// the noise that drives the board.

/// What a channel adds to a voltage v: linear · v + square · v² + cube · v³.
struct Bend {
  double linear = 0, square = 0, cube = 0;
};

/// Tap m of a pulse is its part in the chip that begins `first_tap` + m chips after its own. The
/// taps of one pulse are a column, with those of each of the grid's polynomials in turn.
struct Correlation {
  /// Where each stream of chips is at the capture's chip 0.
  std::vector<Sequence::Place> streams;
  std::vector<int> channels;
  SampleGrid grid;
  Index first_tap = 0, taps = 0;
  /// For each channel, a pulse for each stream; empty to predict nothing.
  std::vector<Matrix> pulses;
  /// For each channel, its own cell's stream or -1, and the slope of that pulse in time, per chip.
  std::vector<int> own_streams;
  std::vector<Vector> slopes;
  /// In cycles a sample. These are taken off too.
  std::vector<double> tones;
  /// For each channel, if any. They are taken out of the samples first.
  std::vector<Bend> bends;
  /// Of Correlated::spectra. The grid has at least so many samples.
  int segment = 0;
};

/// The residuals are the samples less the prediction. Vectors go by the channels.
struct Correlated {
  /// For each channel, what its pulses lack.
  std::vector<Matrix> errors;
  /// Shaped like a pulse, for each channel: the covariance of two taps of those errors that are 0,
  /// 1, 2, ... apart.
  std::vector<Vector> covariances;
  /// Of the residuals, with the tones in them, at a sample rate of 1.
  Spectra spectra;
  /// The residuals' mean, their variance without the tones, and the variance of the samples.
  Vector offsets, noise, variances;
  /// Channels × 2, of the prediction's square and its cube, less what is linear in the chips: the
  /// mean of each one's product with the residuals, and its variance.
  Eigen::ArrayXXd bend_products, bend_variances;
  /// For each tone, the mean of a aᴴ, where a holds its complex amplitude in each channel.
  std::vector<ComplexMatrix> tones;
  /// How much the grid's ratio is too low, by each channel, and one over the variance of that.
  Vector ratio_errors, ratio_weights;
};

/// Its memory does not grow with the capture's length.
Correlated Correlate(const SampleStream& stream, const Sequence& sequence, const Correlation& job);

}  // namespace spu
