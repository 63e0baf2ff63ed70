#pragma once

#include <vector>

#include "spu/linalg/matrix.h"

namespace spu {

/// A spectral-normalized neural Gaussian process for two classes (Liu et al., 2020): residual
/// layers that nearly keep distances, random Fourier features of an RBF kernel, and a Laplace
/// posterior of the last layer. Points are columns.
class SngpNetwork {
 public:
  /// Trains by Adam on the whole set. Labels are 0 or 1.
  SngpNetwork(const Matrix& points, const Vector& labels, uint64_t seed);

  /// The posterior of the logits at some points.
  Vector Mean(const Matrix& points) const;
  Matrix Covariance(const Matrix& points) const;
  /// The largest singular value of any residual layer.
  double LargestNorm() const;

  static constexpr double kNormBound = 0.9;

 private:
  /// What enters each layer, and last the phases of the features. Each layer's bias is its last
  /// column.
  std::vector<Matrix> Forward(const Matrix& points) const;
  Matrix Features(const Matrix& phases) const;
  void Train(const Matrix& points, const Vector& labels);

  Vector centre_, spread_;
  Matrix lift_, waves_, head_, head_covariance_;
  std::vector<Matrix> layers_;
};

}  // namespace spu
