#pragma once

#include <utility>
#include "spu/linalg/dense.h"
#include "spu/signal/moments.h"

namespace spu {

/// A covariance of a known number of samples, with its error from the scatter between batches.
/// Batches are long against the correlation time, so no model of the dynamics is needed.
class BatchedCovariance {
 public:
  static constexpr int kBatches = 16;
  static constexpr int64_t kLeastSamples = int64_t{4} * kBatches;

  /// The error is that of the covariance times `right`, unless that is empty.
  BatchedCovariance(int64_t samples, const Matrix& right) : samples_(samples), right_(right) {}

  void Add(const Eigen::Ref<const Matrix>& columns) {
    for (Index first = 0; first < columns.cols();) {
      const int64_t end = samples_ * (batches_ + 1) / kBatches,
                    count = std::min(columns.cols() - first, end - whole_.Count() - batch_.Count());
      batch_.Add(columns.middleCols(first, count));
      first += count;
      if (whole_.Count() + batch_.Count() == end) CloseBatch();
    }
  }

  Matrix Covariance() const { return whole_.Covariance(); }
  Matrix VarianceOfEstimate() const { return squares_ / (kBatches * (kBatches - 1)); }

 private:
  void CloseBatch() {
    const Matrix value =
        right_.size() > 0 ? Product(batch_.Covariance(), right_) : batch_.Covariance();
    if (batches_++ == 0) mean_ = squares_ = Matrix::Zero(value.rows(), value.cols());
    const Matrix change = value - mean_;
    mean_ += change / batches_;
    squares_ += change.cwiseProduct(value - mean_);
    whole_.Merge(std::exchange(batch_, {}));
  }

  int64_t samples_;
  const Matrix& right_;
  CovarianceAccumulator whole_, batch_;
  int batches_ = 0;
  Matrix mean_, squares_;
};

}  // namespace spu
