#pragma once

#include <vector>

#include "spu/linalg/matrix.h"
#include "spu/signal/welch.h"

namespace spu {

/// The spectral estimate that all fits use: half-overlapped segments under a sine window. The
/// window's squares add up to a constant, so every sample counts alike and no information is lost.
/// Spectra here are per sample: white noise of variance v has the level v.
class WelchEstimate {
 public:
  /// Shared, and made once for each size.
  static const WelchEstimate& For(int segment);
  /// A power of two that is long against the decay, but leaves several segments.
  /// 0 if the capture is too short for a spectrum.
  static int SegmentFor(double decay_samples, int64_t samples);

  explicit WelchEstimate(int segment);
  WelchOptions Options(std::vector<double> means_v) const;

  /// The mean of the estimate for a process with this autocovariance (n × n · segment), aliasing
  /// and leakage included. A column for each of `bins`, packed as by Pack.
  Matrix Expected(const Matrix& autocovariance, const std::vector<int>& bins) const;

  /// The independent periodogram values that one bin stands for in the likelihood. Overlap and the
  /// correlation between bins make this about half the number of averages.
  static double Weight(int64_t averages);
  /// The covariance of estimate over mean, between bins 0, 1, 2, ... apart.
  Vector Scatter(int64_t averages) const;

 private:
  int segment_;
  Vector lag_window_;
  Vector within_, between_;  ///< Scatter within one segment, and between neighbouring ones.
};

/// A Hermitian matrix as n² reals with the same norm: entry (i, j) is at i · n + j, as it is on the
/// diagonal, with √2 times the real part above it and √2 times the imaginary part below.
Vector Pack(const ComplexMatrix& hermitian);
ComplexMatrix Unpack(const Eigen::Ref<const Vector>& packed);

/// Channels × bins of packed spectra: the part of each channel's power that no other explains.
Matrix UnsharedPower(const Matrix& packed);

}  // namespace spu
