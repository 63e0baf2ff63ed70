#include "spu/signal/moments.h"

#include <bit>
#include <utility>

#include "spu/base/error.h"
#include "spu/linalg/dense.h"

namespace spu {

double ChannelMoments::ClippedShare(int64_t samples) const {
  const auto piled = [&](int64_t count, double end) {
    if (variance == 0) return 0.0;
    // Gaussian noise would have put this many samples beyond the end. Clipping puts them on it.
    const double missing = 0.5 * static_cast<double>(samples) *
                           std::erfc((std::abs(end - mean) + step / 2) / std::sqrt(2 * variance));
    const auto found = static_cast<double>(count);
    return missing > 16 && found > 0.4 * missing ? found / static_cast<double>(samples) : 0.0;
  };
  return piled(at_lowest, lowest) + piled(at_highest, highest);
}

template <typename Value>
void MomentsAccumulator::Tally::Add(const Value* values, int64_t count, int stride,
                                    int64_t stretch) {
  // Positive numbers have the order of their bits, and taking 1 from those puts 0 last. That finds
  // the least step without a test for a repeated value, which would often be mispredicted.
  const auto rank = [](double size) { return std::bit_cast<uint64_t>(size) - 1; };
  uint64_t least = rank(step);
  double sum = 0, square = 0, before = previous;
  for (int64_t i = 0; i < count; ++i) {
    const auto value = static_cast<double>(values[i * stride]);
    sum += value - origin;
    square += (value - origin) * (value - origin);
    least = std::min(least, rank(std::abs(value - std::exchange(before, value))));
    if (value <= lowest) {
      at_lowest = value < lowest ? 1 : at_lowest + 1;
      lowest = value;
    }
    if (value >= highest) {
      at_highest = value > highest ? 1 : at_highest + 1;
      highest = value;
    }
  }
  previous = before;
  step = std::bit_cast<double>(least + 1);
  sums.at(stretch) += sum;
  squares.at(stretch) += square;
}

MomentsAccumulator::MomentsAccumulator(int64_t samples)
    : length_(samples > 0 ? (samples - 1) / ChannelMoments::kStretches + 1 : int64_t{1} << 60) {}

void MomentsAccumulator::Add(const SampleBlock& block) {
  unit_ = block.volts_per_code;
  tallies_.resize(block.channels);
  for (int64_t row = 0, rows = block.Rows(); row < rows;) {
    const int64_t count = std::min({rows - row, length_ - seen_ % length_, int64_t{2048}});
    std::visit(
        [&](auto values) {
          for (int channel = 0; channel < block.channels; ++channel) {
            Tally& tally = tallies_[channel];
            const auto* first = &values[row * block.channels + channel];
            if (seen_ == 0) tally.origin = tally.previous = tally.lowest = tally.highest = *first;
            tally.Add(first, count, block.channels, seen_ / length_);
          }
        },
        block.values);
    row += count;
    seen_ += count;
  }
}

std::vector<ChannelMoments> MomentsAccumulator::Result() const {
  if (seen_ == 0) Refuse("there are no samples");
  std::vector<ChannelMoments> all;
  for (const Tally& tally : tallies_) {
    ChannelMoments moments{0,
                           0,
                           unit_ * tally.lowest,
                           unit_ * tally.highest,
                           unit_ * tally.step,
                           tally.at_lowest,
                           tally.at_highest,
                           {},
                           {}};
    const auto summarize = [&](double sum, double square, int64_t count) {
      const double mean = sum / static_cast<double>(count);
      return std::pair(
          unit_ * (tally.origin + mean),
          unit_ * unit_ * std::max(0.0, square / static_cast<double>(count) - mean * mean));
    };
    double sum = 0, square = 0;
    for (int stretch = 0; stretch * length_ < seen_; ++stretch) {
      const auto part = summarize(tally.sums.at(stretch), tally.squares.at(stretch),
                                  std::min(length_, seen_ - stretch * length_));
      moments.stretch_means.push_back(part.first);
      moments.stretch_variances.push_back(part.second);
      sum += tally.sums.at(stretch);
      square += tally.squares.at(stretch);
    }
    std::tie(moments.mean, moments.variance) = summarize(sum, square, seen_);
    all.push_back(std::move(moments));
  }
  return all;
}

std::vector<ChannelMoments> MeasureMoments(const SampleStream& stream, int64_t samples) {
  MomentsAccumulator moments(samples);
  stream([&](const SampleBlock& block) { moments.Add(block); });
  return moments.Result();
}

void CovarianceAccumulator::Add(const Matrix& columns) {
  if (columns.cols() == 0) return;
  if (count_ == 0) {
    origin_ = columns.rowwise().mean();
    sum_.setZero(columns.rows());
    products_.setZero(columns.rows(), columns.rows());
  }
  const Matrix centred = (columns.colwise() - origin_).transpose();
  sum_ += centred.colwise().sum().transpose();
  products_ += Gram(centred);
  count_ += columns.cols();
}

void CovarianceAccumulator::Merge(const CovarianceAccumulator& other) {
  if (count_ == 0 || other.count_ == 0) {
    if (count_ == 0) *this = other;
    return;
  }
  const Vector shift = other.origin_ - origin_,
               sum = other.sum_ + static_cast<double>(other.count_) * shift;
  products_ += other.products_ + other.sum_ * shift.transpose() + shift * sum.transpose();
  sum_ += sum;
  count_ += other.count_;
}

Vector CovarianceAccumulator::Mean() const { return origin_ + sum_ / static_cast<double>(count_); }

Matrix CovarianceAccumulator::Covariance() const {
  const auto count = static_cast<double>(count_);
  return (products_ - sum_ * sum_.transpose() / count) / (count - 1);
}

}  // namespace spu
