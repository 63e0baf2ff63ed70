#include "fitting/lock/pulse_slopes.h"

#include <map>
#include <mutex>

#include "spu/linalg/dense.h"
#include "spu/signal/fft.h"

namespace spu {
namespace {

/// A matrix in single precision whose columns start on cache lines, which speeds up its products.
class AlignedFloats {
 public:
  explicit AlignedFloats(const Matrix& matrix)
      : rows_(matrix.rows()), columns_(matrix.cols()), values_(Stride() * columns_) {
    Eigen::Map<Eigen::MatrixXf>(values_.data(), Stride(), columns_).topRows(rows_) =
        matrix.cast<float>();
  }

  Eigen::Map<const Eigen::MatrixXf, 0, Eigen::OuterStride<>> View() const {
    return {values_.data(), rows_, columns_, Eigen::OuterStride<>(Stride())};
  }

 private:
  static constexpr Index kLine = 16;
  Index Stride() const { return (rows_ + kLine - 1) / kLine * kLine; }

  Index rows_, columns_;
  AlignedVector<float> values_;
};

/// The cosine transform as a matrix, which is made once for each size.
const AlignedFloats& Cosines(Index size) {
  static std::mutex mutex;
  static auto& made = *new std::map<Index, AlignedFloats>;
  const std::lock_guard lock(mutex);
  if (!made.contains(size)) made.emplace(size, CosineTransform(Matrix::Identity(size, size)));
  return made.at(size);
}

/// The derivatives of one channel's taps, with a column for each parameter and each stream that it
/// changes there. Many, such as another channel's gain, change none.
class ChannelSlopes {
 public:
  ChannelSlopes(const ChipWaves<float>& waves, const ChannelPulses& channel, int parameters)
      : waves_(waves),
        channel_(channel),
        streams_(channel.residuals.cols()),
        columns_(streams_, parameters) {
    columns_.setConstant(-1);
    for (int p = 0; p < parameters; ++p) {
      for (const PulseRoute& route : channel.routes) {
        for (const PulseRoute::Feed& feed : route.feeds) {
          if (columns_(feed.stream, p) < 0 && waves.Changes(p, channel.output, feed.source))
            columns_(feed.stream, p) = firsts_.back() + (columns_.col(p).array() >= 0).count();
        }
      }
      const Index end = std::max(firsts_.back(), columns_.col(p).maxCoeff() + 1);
      if (end > firsts_.back()) heard_.push_back(p);
      firsts_.push_back(end);
    }
    in_taps_.resize(channel.residuals.rows(), firsts_.back());
    for (size_t r = 0; r < channel.routes.size() && !heard_.empty(); ++r)
      to_taps_.emplace_back(channel.routes[r].to_taps);
  }

  /// Works out those of the parameters from `begin` up to `end`.
  void Find(Index begin, Index end, Eigen::MatrixXf& of_waves) {
    const Index first = firsts_[begin], count = firsts_[end] - first;
    std::vector<kernels::ProductSum<float>> sums;
    for (size_t r = 0; r < to_taps_.size() && count > 0; ++r) {
      // One more column is the spare room that the waves ask for.
      of_waves.leftCols(count + 1).setZero();
      for (Index p = begin; p < end; ++p) {
        sums.clear();
        for (const PulseRoute::Feed& feed : channel_.routes[r].feeds) {
          if (const Index column = columns_(feed.stream, p); column >= 0)
            sums.push_back(
                {feed.source, static_cast<float>(feed.factor), &of_waves(0, column - first)});
        }
        if (!sums.empty()) waves_.AddDerivatives(p, channel_.output, sums);
      }
      MultiplyFloats(to_taps_[r].View(), of_waves.leftCols(count), r == 0 ? 0 : 1,
                     in_taps_.middleCols(first, count));
    }
  }

  void AddTo(const std::vector<Index>& edges, std::vector<Term>& bands) const {
    const Index taps = edges.back(), orders = in_taps_.rows() / taps, width = orders * streams_,
                shown = std::ssize(heard_);
    Eigen::MatrixXf slopes(in_taps_.rows(), in_taps_.cols());
    for (Index order = 0; order < orders && shown > 0; ++order) {
      MultiplyFloats(Cosines(taps).View(), in_taps_.middleRows(order * taps, taps), 0,
                     slopes.middleRows(order * taps, taps));
    }
    for (size_t b = 0; b < bands.size(); ++b) {
      const Index size = edges[b + 1] - edges[b];
      if (size == 0) continue;
      // With the residuals as its last column, one product gives cost, gradient and information.
      Matrix jacobian(size * width, shown + 1);
      for (Index k = 0; k < width; ++k) {
        const Index order = k % orders, stream = k / orders;
        const auto rows = Eigen::seqN(edges[b] * orders + order, size, orders);
        const Vector weights = channel_.weights(rows);
        for (Index q = 0; q < shown; ++q) {
          double* into = &jacobian(k * size, q);
          if (const Index column = columns_(stream, heard_[q]); column >= 0) {
            const float* from = &slopes(order * taps + edges[b], column);
            std::transform(from, from + size, weights.data(), into, std::multiplies());
          } else {
            std::fill_n(into, size, 0.0);
          }
        }
        jacobian.col(shown).segment(k * size, size) = channel_.residuals(rows, stream);
      }
      AddSums(LowerGram(jacobian), bands[b]);
    }
  }

 private:
  void AddSums(const Matrix& sums, Term& band) const {
    const Index shown = std::ssize(heard_);
    band.cost += sums(shown, shown) / 2;
    for (Index q = 0; q < shown; ++q) {
      band.gradient[heard_[q]] += sums(shown, q);
      for (Index p = q; p < shown; ++p) band.information(heard_[p], heard_[q]) += sums(p, q);
    }
  }

  const ChipWaves<float>& waves_;
  const ChannelPulses& channel_;
  Index streams_;
  /// Streams × parameters: each one's column, or -1. And each parameter's first column, followed by
  /// the end of the last.
  Eigen::MatrixX<Index> columns_;
  std::vector<Index> firsts_ = {0};
  /// The parameters that have any.
  std::vector<int> heard_;
  std::vector<AlignedFloats> to_taps_;
  Eigen::MatrixXf in_taps_;
};

}  // namespace

void AddToBands(const ChipWaves<float>& waves, const std::vector<ChannelPulses>& channels,
                const std::vector<Index>& edges, std::vector<Term>& bands) {
  // All channels take a few parameters in turn, whose waves then stay in the processor's cache.
  constexpr Index kColumnsAtOnce = 96;
  const Index streams = channels.at(0).residuals.cols(),
              at_once = std::max<Index>(1, kColumnsAtOnce / streams);
  const Index count = bands.at(0).gradient.size();
  std::vector<ChannelSlopes> all;
  all.reserve(channels.size());
  for (const ChannelPulses& channel : channels)
    all.emplace_back(waves, channel, static_cast<int>(count));
  Eigen::MatrixXf of_waves(waves.Values().rows(), at_once * streams + 1);
  for (Index first = 0; first < count; first += at_once) {
    for (ChannelSlopes& slopes : all)
      slopes.Find(first, std::min(count, first + at_once), of_waves);
  }
  for (const ChannelSlopes& slopes : all) slopes.AddTo(edges, bands);
}

}  // namespace spu
