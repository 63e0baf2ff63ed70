#pragma once

#include "spu/engine/recursion.h"

namespace spu {

/// A board of any size whose Maxwell matrix is a given one, with the same R, L and noise in every
/// cell, at unit temperature and with no ADC. Then each eigenvector of the matrix is an RLC
/// resonator of its own, which the engine steps exactly. It is sampled every five correlation
/// times.
class IdealDevice {
 public:
  /// Throws InputError unless the matrix is positive definite.
  explicit IdealDevice(const Matrix& maxwell);

  /// Streams voltages, whose covariance is the matrix's inverse, or charges, whose covariance is
  /// the matrix.
  void Run(bool charges, int64_t samples, const StreamKey& key, int threads,
           const PathSink& sink) const;

 private:
  Matrix shapes_;
  Vector capacitances_;
  /// For each mode, its 2 × 2 transition and the root of its noise, column by column.
  Matrix transitions_, roots_;
};

}  // namespace spu
