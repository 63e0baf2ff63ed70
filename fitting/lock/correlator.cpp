#include "fitting/lock/correlator.h"

#include <bit>
#include <numbers>

#include <array>
#include "fitting/lock/block_transform.h"
#include "fitting/lock/correlator_kernels.h"
#include "spu/base/interrupt.h"
#include "spu/linalg/dense.h"
#include "spu/signal/streams.h"

namespace spu {
namespace {

// Convolutions and correlations go block by block through the FFT. Chips and pulses are real, so
// one transform carries two blocks, as its real and its imaginary part.

/// The offsets are fitted afresh in each batch of about so many samples, so they may wander.
constexpr double kBatchSamples = 4096, kMostBatchSamples = 1 << 18;

class Correlator {
 public:
  Correlator(const Sequence& sequence, const Correlation& job)
      : sequence_(sequence),
        job_(job),
        channels_(std::ssize(job.channels)),
        streams_(std::ssize(job.streams)),
        orders_(job.grid.Orders()),
        size_(static_cast<Index>(std::bit_ceil(std::max<uint64_t>(1024, 4 * job.taps)))),
        block_(size_ - job.taps + 1),
        transform_(size_),
        products_(Eigen::MatrixXcf::Zero(size_, channels_ * orders_ * (streams_ + 1))),
        sums_(Matrix::Zero(job.taps, products_.cols())) {
    result_.offsets = result_.noise = result_.variances = result_.ratio_errors =
        result_.ratio_weights = Vector::Zero(channels_);
    result_.bend_products = result_.bend_variances = Eigen::ArrayXXd::Zero(channels_, 2);
    result_.tones.assign(job.tones.size(), ComplexMatrix::Zero(channels_, channels_));
    if (!job.pulses.empty()) TransformPulses();
  }

  /// As many as fill whole pairs of blocks.
  Index BatchSamples() const {
    const double pair = static_cast<double>(2 * block_) / job_.grid.Ratio();
    return static_cast<Index>(std::min(
        kMostBatchSamples, (std::ceil(kBatchSamples / pair) * static_cast<double>(2 * block_) - 2) /
                               job_.grid.Ratio()));
  }

  /// Takes the next samples, with a column for each channel, and passes on their residuals.
  void Add(Matrix volts, const SampleSink& sink) {
    CheckInterrupt();
    const auto count = static_cast<double>(volts.rows());
    Straighten(volts);
    for (Index i = 0; i < channels_; ++i)
      result_.variances[i] += (volts.col(i).array() - volts.col(i).mean()).square().sum();
    BeginBatch(volts.rows());
    Matrix predicted = volts;
    const Matrix slopes = job_.pulses.empty() ? Matrix() : TakeOffPrediction(volts);
    predicted -= volts;
    const Eigen::MatrixXf rows = volts.transpose().cast<float>();
    sink({std::span(rows.data(), rows.size()), static_cast<int>(channels_)});
    for (Index i = 0; i < channels_; ++i) {
      const double sum = volts.col(i).sum();
      result_.offsets[i] += sum;
      volts.col(i).array() -= sum / count;
    }
    // The frequencies come from spectra, and are right for about two of their segments.
    const Index pieces = std::max<Index>(1, volts.rows() / (2 * Index{job_.segment}));
    for (Index piece = 0; piece < pieces; ++piece) {
      const Index first = volts.rows() * piece / pieces;
      TakeOffTones(volts.middleRows(first, volts.rows() * (piece + 1) / pieces - first));
    }
    result_.noise += volts.colwise().squaredNorm();
    if (slopes.size() > 0) {
      AddPowers(predicted, volts);
      // A wrong ratio makes samples late in proportion to their distance from the middle.
      const double from =
          static_cast<double>(done_) - static_cast<double>(job_.grid.Samples() - 1) / 2;
      const Vector distances = Vector::LinSpaced(volts.rows(), from, from + count - 1);
      for (Index i = 0; i < channels_; ++i) {
        const auto late = distances.cwiseProduct(slopes.col(i));
        result_.ratio_errors[i] += late.dot(volts.col(i));
        result_.ratio_weights[i] += late.squaredNorm();
      }
    }
    AddProducts(volts);
    done_ += volts.rows();
    // Single precision would lose digits in a long sum.
    if (++batches_ % 64 == 0) Flush();
  }

  Correlated Result() {
    Flush();
    const auto count = static_cast<double>(done_);
    for (Vector* sums : {&result_.offsets, &result_.noise, &result_.variances}) *sums /= count;
    result_.bend_products /= count;
    result_.bend_variances /= count;
    for (ComplexMatrix& tone : result_.tones) tone /= count;
    result_.ratio_errors.array() /= result_.ratio_weights.array() + 1e-300;
    result_.ratio_weights.array() /= result_.noise.array() + 1e-300;
    for (Index i = 0; i < channels_; ++i) {
      const auto of_stream = [&](Index s) -> Vector {
        return sums_(Eigen::all, Eigen::seqN(Column(i, 0) + s, orders_, streams_ + 1)).reshaped() /
               count;
      };
      Matrix& errors = result_.errors.emplace_back(orders_ * job_.taps, streams_);
      for (Index s = 0; s < streams_; ++s) errors.col(s) = of_stream(s);
      result_.covariances.emplace_back(of_stream(streams_) / count);
      if (!job_.pulses.empty()) TakeLinearPartOffCube(i);
    }
    return std::move(result_);
  }

 private:
  /// Each channel and polynomial has a column for each stream, and then one more: for the slope of
  /// its own pulse, or for the residuals' product with themselves.
  Index Column(Index channel, Index order) const {
    return (channel * orders_ + order) * (streams_ + 1);
  }

  void Straighten(Matrix& volts) const {
    for (Index i = 0; i < std::ssize(job_.bends); ++i) {
      const Bend& bend = job_.bends[i];
      auto v = volts.col(i).array();
      if (bend.square != 0 || bend.cube != 0)
        v -= v * (bend.linear + v * (bend.square + v * bend.cube));
    }
  }

  void AddPowers(const Matrix& predicted, const Matrix& residuals) {
    for (Index i = 0; i < channels_; ++i) {
      const auto v = predicted.col(i).array(), left = residuals.col(i).array();
      const auto square = v.square() - v.square().mean();
      result_.bend_products.row(i) +=
          Eigen::Array2d((left * square).sum(), (left * v.cube()).sum());
      result_.bend_variances.row(i) +=
          Eigen::Array2d(square.square().sum(), v.cube().square().sum());
    }
  }

  /// If chips of ±1 are summed with the taps h, the cube of that sum follows them with the taps
  /// 3 h Σh² − 2 h³. An error of the pulses would pass for a bend through that part.
  void TakeLinearPartOffCube(Index channel) {
    const Matrix& coefficients = job_.grid.Coefficients();
    for (Index k = 0; k < coefficients.rows(); ++k) {
      const double share = coefficients(k, 0);
      const auto at_instant = [&](const Matrix& pulses) {
        Eigen::ArrayXXd taps = Eigen::ArrayXXd::Zero(job_.taps, streams_);
        for (Index order = 0; order < orders_; ++order)
          taps += coefficients(k, order) / share *
                  pulses.middleRows(order * job_.taps, job_.taps).array();
        return taps;
      };
      const Eigen::ArrayXXd taps = at_instant(job_.pulses[channel]),
                            linear = 3 * taps.square().sum() * taps - 2 * taps.cube();
      result_.bend_products(channel, 1) -=
          share * (linear * at_instant(result_.errors[channel])).sum();
      result_.bend_variances(channel, 1) -= share * linear.square().sum();
    }
  }

  /// The transforms of pulses and of chips are kept conjugated. A second forward transform of their
  /// product then gives the conjugate of the convolution.
  void TransformPulses() {
    pulses_.resize(size_, products_.cols());
    for (Index column = 0; column < pulses_.cols(); ++column) {
      const Index s = column % (streams_ + 1), order = column / (streams_ + 1) % orders_,
                  i = column / (streams_ + 1) / orders_;
      const Vector pulse = s < streams_ ? Vector(job_.pulses[i].col(s)) : job_.slopes[i];
      transform_.In().setZero();
      transform_.In().head(job_.taps).real() =
          pulse.segment(order * job_.taps, job_.taps).cast<float>();
      pulses_.col(column) = transform_.Run().conjugate() / static_cast<float>(size_);
    }
  }

  void BeginBatch(Index count) {
    polynomials_ = job_.grid.Polynomials(done_, count);
    const int64_t first_chip = job_.grid.Chip(done_);
    slots_.resize(count);
    pair_ends_.clear();
    Index pair_start = 0;
    for (Index k = 0; k < count; ++k) {
      const Index chip = job_.grid.Chip(done_ + k) - first_chip;
      for (; chip >= pair_start + 2 * block_; pair_start += 2 * block_) pair_ends_.push_back(k);
      const Index second = chip - pair_start >= block_ ? 1 : 0;
      slots_[k] = 2 * (chip - pair_start - second * block_ + job_.taps - 1) + second;
    }
    pair_ends_.push_back(count);

    const Index pairs = std::ssize(pair_ends_);
    Eigen::VectorX<int8_t> signs(2 * pairs * block_ + job_.taps);
    chips_.resize(size_, pairs * streams_);
    for (Index s = 0; s < streams_; ++s) {
      sequence_.Fill(sequence_.After(first_chip - job_.first_tap - job_.taps + 1, job_.streams[s]),
                     signs.size(), 1, signs.data());
      for (Index pair = 0; pair < pairs; ++pair) {
        transform_.In().real() = signs.segment(2 * pair * block_, size_).cast<float>();
        transform_.In().imag() = signs.segment((2 * pair + 1) * block_, size_).cast<float>();
        chips_.col(pair * streams_ + s) = transform_.Run().conjugate();
      }
    }
  }

  /// Calls work(pair, first sample, end, channel, order) for all of the batch.
  template <typename Work>
  void ForEachBlock(const Work& work) {
    for (Index i = 0; i < channels_ * orders_; ++i) {
      for (Index pair = 0; pair < std::ssize(pair_ends_); ++pair)
        work(pair, pair == 0 ? 0 : pair_ends_[pair - 1], pair_ends_[pair], i / orders_,
             i % orders_);
    }
  }

  /// Returns the slope in time of what each channel's own cell adds to the prediction.
  Matrix TakeOffPrediction(Matrix& volts) {
    Matrix slopes = Matrix::Zero(volts.rows(), channels_);
    ForEachBlock([&](Index pair, Index first, Index end, Index i, Index order) {
      const auto add = [&](double sign, Matrix& into) {
        const auto* values = reinterpret_cast<const float*>(transform_.Run().data());
        const std::array signs = {sign, -sign};
        const double* polynomial = &polynomials_(0, order);
        double* sums = &into(0, i);
        for (Index k = first; k < end; ++k)
          sums[k] += signs[slots_[k] & 1] * polynomial[k] * values[slots_[k]];
      };
      const auto multiply = [&](Index column, Index s) {
        kernels::AddComplexProducts(&pulses_(0, Column(i, order) + column),
                                    &chips_(0, pair * streams_ + s), size_, transform_.In().data());
      };
      transform_.In().setZero();
      for (Index s = 0; s < streams_; ++s) multiply(s, s);
      add(-1, volts);
      if (job_.own_streams[i] < 0) return;
      transform_.In().setZero();
      multiply(streams_, job_.own_streams[i]);
      add(1, slopes);
    });
    return slopes;
  }

  /// A tone's amplitude may change evenly along the samples, which allows for an error of its
  /// frequency.
  void TakeOffTones(Eigen::Ref<Matrix> volts) {
    const Index count = volts.rows(), tones = std::ssize(job_.tones);
    if (tones == 0 || count < 64 * tones) return;
    const Vector ramp = Vector::LinSpaced(count, -std::numbers::sqrt3, std::numbers::sqrt3);
    Matrix waves(count, 4 * tones);
    for (Index tone = 0; tone < tones; ++tone) {
      const Complex step = std::polar(1.0, 2 * std::numbers::pi * job_.tones[tone]);
      Complex turn = 1;
      for (Index k = 0; k < count; ++k, turn *= step)
        waves.row(k).segment<4>(4 * tone) << turn.real(), -turn.imag(), ramp[k] * turn.real(),
            -ramp[k] * turn.imag();
    }
    Matrix products = Gram(waves);
    products.diagonal().array() += 1e-3 * static_cast<double>(count);
    const Matrix sizes = Solve(products, Product(waves.transpose(), volts));
    MultiplyInto(waves, -sizes, 1, volts);
    // Noise alone gives each of the four sizes the variance 2 σ² / count.
    const Vector of_noise = 4 * volts.colwise().squaredNorm() / static_cast<double>(count);
    for (Index row = 0; row < sizes.rows(); row += 2) {
      result_.tones[row / 4].diagonal() -= of_noise;
      const ComplexVector amplitudes =
          (sizes.row(row) + Complex(0, 1) * sizes.row(row + 1)).transpose();
      result_.tones[row / 4] +=
          static_cast<double>(count) * amplitudes.lazyProduct(amplitudes.adjoint());
    }
  }

  void AddProducts(const Matrix& residuals) {
    ForEachBlock([&](Index pair, Index first, Index end, Index i, Index order) {
      transform_.In().setZero();
      auto* values = reinterpret_cast<float*>(transform_.In().data());
      for (Index k = first; k < end; ++k)
        values[slots_[k]] += static_cast<float>(polynomials_(k, order) * residuals(k, i));
      const auto transformed = transform_.Run();
      for (Index s = 0; s < streams_; ++s)
        kernels::AddComplexProducts(transformed.data(), &chips_(0, pair * streams_ + s), size_,
                                    &products_(0, Column(i, order) + s));
      products_.col(Column(i, order) + streams_) +=
          transformed.cwiseProduct(transformed.conjugate());
    });
  }

  void Flush() {
    for (Index column = 0; column < products_.cols(); ++column) {
      transform_.In() = products_.col(column).conjugate();
      sums_.col(column) +=
          transform_.Run().head(job_.taps).real().cast<double>() / static_cast<double>(size_);
    }
    products_.setZero();
  }

  const Sequence& sequence_;
  const Correlation& job_;
  Index channels_, streams_, orders_;
  /// Of a transform, and the chips of it that are new.
  Index size_, block_;
  BlockTransform transform_;
  Eigen::MatrixXcf pulses_, products_;
  Matrix sums_;
  Correlated result_;
  int64_t done_ = 0, batches_ = 0;

  /// Of the present batch: each sample's polynomials and its place among the floats of its pair of
  /// blocks, the sample at which each pair ends, and each pair's streams.
  Matrix polynomials_;
  std::vector<Index> slots_, pair_ends_;
  Eigen::MatrixXcf chips_;
};

}  // namespace

Correlated Correlate(const SampleStream& stream, const Sequence& sequence, const Correlation& job) {
  Correlator correlator(sequence, job);
  const SampleStream residuals = [&](const SampleSink& sink) {
    int64_t left = job.grid.Samples();
    Matrix batch;
    Index filled = 0;
    FirstSamples(stream, left)([&](const SampleBlock& block) {
      const Matrix volts = VoltColumns(block);
      for (Index at = 0; at < volts.cols();) {
        // The last batch takes in what would be left over.
        if (filled == 0)
          batch.resize(2 * left < 3 * correlator.BatchSamples() ? left : correlator.BatchSamples(),
                       std::ssize(job.channels));
        const Index count = std::min(volts.cols() - at, batch.rows() - filled);
        batch.middleRows(filled, count) = volts(job.channels, Eigen::seqN(at, count)).transpose();
        at += count;
        if ((filled += count) < batch.rows()) continue;
        left -= std::exchange(filled, 0);
        correlator.Add(std::exchange(batch, {}), sink);
      }
    });
  };
  Spectra spectra = Welch(residuals, 1, {.segment = job.segment, .overlap = 0, .threads = 1});
  Correlated result = correlator.Result();
  result.spectra = std::move(spectra);
  return result;
}

}  // namespace spu
