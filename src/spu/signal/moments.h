#pragma once

#include <array>
#include <limits>
#include <vector>

#include "spu/board/samples.h"
#include "spu/linalg/matrix.h"

namespace spu {

/// One channel's plain statistics, in volts.
struct ChannelMoments {
  double mean = 0;
  double variance = 0;  ///< Of the population.
  double lowest = 0;
  double highest = 0;
  /// The least change between neighbouring samples: one code, for an ADC.
  double step = 0;
  /// How many samples equal the lowest and the highest value.
  int64_t at_lowest = 0;
  int64_t at_highest = 0;
  /// The mean and the variance of each of up to kStretches equal stretches of the samples.
  std::vector<double> stretch_means;
  std::vector<double> stretch_variances;

  static constexpr int kStretches = 8;

  /// The share of `samples` that pile up at the two ends, beyond what the tails of noise put there.
  double ClippedShare(int64_t samples) const;
};

class MomentsAccumulator {
 public:
  /// `samples` is the length to divide into stretches. Without it there is one stretch.
  explicit MomentsAccumulator(int64_t samples = 0);
  void Add(const SampleBlock& block);
  std::vector<ChannelMoments> Result() const;

 private:
  struct Tally {
    double origin = 0, lowest = 0, highest = 0, previous = 0;
    double step = std::numeric_limits<double>::infinity();
    int64_t at_lowest = 0, at_highest = 0;
    std::array<double, ChannelMoments::kStretches> sums{}, squares{};

    template <typename Value>
    void Add(const Value* values, int64_t count, int stride, int64_t stretch);
  };

  int64_t length_;
  int64_t seen_ = 0;
  double unit_ = 1;
  std::vector<Tally> tallies_;
};

/// `samples` is the stream's length.
std::vector<ChannelMoments> MeasureMoments(const SampleStream& stream, int64_t samples);

/// Mean and covariance of vectors that arrive in batches.
class CovarianceAccumulator {
 public:
  /// One vector to a column.
  void Add(const Matrix& columns);
  void Merge(const CovarianceAccumulator& other);
  int64_t Count() const { return count_; }
  Vector Mean() const;
  /// About the mean, over Count() - 1.
  Matrix Covariance() const;

 private:
  int64_t count_ = 0;
  Vector origin_, sum_;
  Matrix products_;
};

}  // namespace spu
