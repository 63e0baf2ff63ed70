#include "spu/signal/welch.h"

#include <cstring>
#include <memory>
#include <numeric>
#include <optional>
#include <utility>

#include "spu/base/error.h"
#include "spu/base/limits.h"
#include "spu/base/parallel.h"
#include "spu/signal/fft.h"
#include "spu/signal/welch_kernels.h"
#include "spu/signal/window.h"

// Two segments of a channel go through one complex transform, as its real and imaginary parts.
// They need no unpacking: summed over both, conj(Xi) Xj at bin k is half the sum of the packed
// product at k and its conjugate at N − k. So products are summed as they are, and folded once.

namespace spu {
namespace {

size_t RoundUp(size_t value, size_t multiple) {
  return (value + multiple - 1) / multiple * multiple;
}

/// The pairs of segments whose cross products are summed in registers. A few do that while their
/// transforms stay in the cache. With many spectra for each channel the sums are far larger than
/// the transforms, so more pairs save passes over memory.
size_t PairsAtOnce(size_t segment, size_t channels, size_t planes) {
  return std::clamp<size_t>(planes / channels / 4, segment * channels <= 1 << 14 ? 4 : 1, 16);
}

/// The spectra that are taken, each of which is summed in a plane.
struct Planes {
  Planes(size_t channels, const WelchOptions& options) : of_channel(channels, -1) {
    const bool grouped = options.cross && !options.groups.empty();
    if (options.cross) of_pair.assign(channels * channels, grouped ? -1 : 0);
    for (size_t g = 0; grouped && g < options.groups.size(); ++g) {
      for (const int i : options.groups[g]) {
        for (const int j : options.groups[g]) of_pair.at(i * channels + j) = 0;
      }
    }
    for (int& plane : of_pair) plane = plane < 0 ? -1 : static_cast<int>(count++);
    for (size_t i = 0; i < channels; ++i) {
      of_channel[i] = options.cross ? of_pair[i * (channels + 1)] : static_cast<int>(count++);
      for (size_t j = i; options.cross && j < channels; ++j) {
        if (of_pair[i * channels + j] >= 0) pairs.emplace_back(i, j);
      }
    }
  }

  size_t count = 0;
  /// -1 for a spectrum that is not taken. Without cross spectra there are no pairs.
  std::vector<int> of_channel, of_pair;
  /// Those that are taken, with the lower channel first.
  std::vector<std::pair<size_t, size_t>> pairs;
};

class Accumulator {
 public:
  virtual ~Accumulator() = default;
  virtual void Add(const SampleBlock& block) = 0;
  virtual Spectra Finish(double sample_rate_hz) = 0;
};

template <typename In, typename Real>
class TypedAccumulator : public Accumulator {
 public:
  TypedAccumulator(const SampleBlock& first, const WelchOptions& options, Planes planes)
      : options_(options),
        planes_(std::move(planes)),
        channels_(first.channels),
        segment_(options.segment),
        hop_(segment_ - static_cast<size_t>(options.overlap * options.segment)),
        padded_(RoundUp(2 * segment_, 16) +
                16),  // The extra line keeps arrays in distinct cache sets.
        batch_(options.cross ? PairsAtOnce(segment_, channels_, planes_.count) : 1),
        task_segments_(2 * batch_ * std::max<size_t>(1, kTaskRows / segment_ / batch_)),
        volts_per_code_(first.volts_per_code),
        fft_(options.segment),
        sums_(planes_.count * padded_) {
    const std::vector<double> window = WindowValues(options.window, options.segment);
    window_.assign(window.begin(), window.end());
    window_power_ = std::inner_product(window.begin(), window.end(), window.begin(), 0.0);
    // Taking off the first row keeps a large offset from using up the working precision.
    const auto values = std::get<std::span<const In>>(first.values);
    for (size_t i = 0; i < channels_; ++i) {
      offsets_.push_back(static_cast<Real>(
          options.offsets_v.empty() ? values[i] : options.offsets_v.at(i) / volts_per_code_));
    }
    const size_t task_values = (RowsFor(task_segments_) + padded_) * channels_ + sums_.size();
    threads_ = static_cast<int>(
        std::clamp<size_t>((size_t{1} << 26) / task_values, 1, ResolveThreads(options.threads)));
    workspaces_.resize(threads_);
    const size_t tasks =
        threads_ == 1 ? 1 : threads_ * std::clamp<size_t>((1 << 20) / task_values, 1, 4);
    capacity_ = RowsFor(tasks * task_segments_) * channels_;
  }

  void Add(const SampleBlock& block) override {
    auto values = std::get<std::span<const In>>(block.values);
    while (!values.empty()) {
      const size_t taken = std::min(values.size(), capacity_ - pending_.size());
      pending_.insert(pending_.end(), values.begin(), values.begin() + taken);
      values = values.subspan(taken);
      if (pending_.size() == capacity_) Drain();
    }
  }

  Spectra Finish(double sample_rate_hz) override {
    Drain();
    if (averages_ == 0) {
      Refuse("{} samples are fewer than one segment of {}; choose a smaller --segment",
             pending_.size() / channels_, segment_);
    }
    const auto bins = static_cast<Index>(segment_ / 2 + 1), n = static_cast<Index>(channels_);
    Spectra spectra{sample_rate_hz, options_.segment, averages_, Matrix::Zero(bins, n)};
    if (options_.cross) spectra.cross.resize(bins, static_cast<Index>(planes_.count));
    if (!options_.groups.empty()) spectra.cross_columns = planes_.of_pair;
    const double scale = volts_per_code_ * volts_per_code_ /
                         (sample_rate_hz * window_power_ * static_cast<double>(averages_));
    const auto fold = [&](Index plane, Index bin, double sign) {
      const size_t at = 2 * bin, mirror = bin == 0 ? 0 : 2 * (segment_ - bin);
      const double* sum = &sums_[plane * padded_];
      return (at == mirror ? scale / 2 : scale) *
             ((sum[at] + sign * sum[at + 1]) + sign * (sum[mirror] + sign * sum[mirror + 1]));
    };
    for (Index i = 0; i < n; ++i) {
      for (Index bin = 0; planes_.of_channel[i] >= 0 && bin < bins; ++bin)
        spectra.power(bin, i) = fold(planes_.of_channel[i], bin, 1);
    }
    for (const auto& [i, j] : planes_.pairs) {
      const int upper = planes_.of_pair[i * n + j], lower = planes_.of_pair[j * n + i];
      for (Index bin = 0; bin < bins; ++bin) {
        const Complex value(fold(upper, bin, 1), i == j ? 0 : fold(lower, bin, -1));
        spectra.cross(bin, lower) = std::conj(value);
        spectra.cross(bin, upper) = value;
      }
    }
    return spectra;
  }

 private:
  static constexpr size_t kTaskRows = 1 << 14;

  struct Workspace {
    AlignedVector<Real> planar, packed, transformed, sums;
  };

  size_t RowsFor(size_t segments) const { return (segments - 1) * hop_ + segment_; }

  /// Works through all whole segments that are pending, in tasks of a fixed size.
  void Drain() {
    const size_t rows = pending_.size() / channels_;
    if (rows < segment_) return;
    const size_t segments = (rows - segment_) / hop_ + 1;
    OrderedPipeline(
        static_cast<int64_t>((segments + task_segments_ - 1) / task_segments_), threads_,
        [&](int64_t task, int slot) {
          const size_t first = task * task_segments_;
          Transform(first, std::min(task_segments_, segments - first), workspaces_[slot]);
        },
        [&](int64_t, int slot) {
          AlignedVector<Real>& sums = workspaces_[slot].sums;
          for (size_t i = 0; i < sums.size(); ++i) sums_[i] += std::exchange(sums[i], 0);
        });
    averages_ += static_cast<int64_t>(segments);
    pending_.erase(pending_.begin(), pending_.begin() + segments * hop_ * channels_);
  }

  void Transform(size_t first, size_t count, Workspace& work) const {
    const size_t stride = RoundUp(RowsFor(2 * batch_), 16) + 16;
    work.planar.resize(stride * channels_);
    work.packed.resize(padded_);
    work.transformed.resize(padded_ * (options_.cross ? batch_ * channels_ : 1));
    work.sums.resize(sums_.size());
    for (size_t done = 0; done < count; done += 2 * batch_) {
      const size_t segments = std::min(2 * batch_, count - done), pairs = (segments + 1) / 2;
      // The rows that the last round's final segment shares with this one's first are kept.
      const size_t kept = done == 0 ? 0 : segment_ - hop_;
      for (size_t channel = 0; channel < channels_; ++channel) {
        Real* samples = &work.planar[channel * stride];
        std::memmove(samples, samples + 2 * batch_ * hop_, kept * sizeof(Real));
      }
      kernels::Deinterleave(&pending_[((first + done) * hop_ + kept) * channels_],
                            RowsFor(segments) - kept, channels_, offsets_.data(),
                            &work.planar[kept], stride);
      for (size_t channel = 0; channel < channels_; ++channel) {
        if (planes_.of_channel[channel] < 0) continue;
        Real* out = &work.transformed[options_.cross ? channel * batch_ * padded_ : 0];
        for (size_t pair = 0; pair < pairs; ++pair) {
          const Real* samples = &work.planar[channel * stride + 2 * pair * hop_];
          kernels::PackSegments(samples, 2 * pair + 1 < segments ? samples + hop_ : nullptr,
                                window_.data(), segment_, options_.offsets_v.empty(),
                                work.packed.data());
          fft_.Run(work.packed.data(), out + pair * padded_);
        }
        if (!options_.cross) {
          kernels::AddProducts(out, out, padded_, 1, padded_, &work.sums[channel * padded_],
                               nullptr);
        }
      }
      if (options_.cross) AddGram(pairs, work);
    }
  }

  /// At each frequency, the batch's channels × pairs matrix times its own adjoint. Plane (i, j)
  /// takes the real part's terms, and plane (j, i) the imaginary part's.
  void AddGram(size_t pairs, Workspace& work) const {
    constexpr size_t kTile = 128;  // Keeps one tile of every channel in the first-level cache.
    for (size_t start = 0; start < padded_; start += kTile) {
      const Real* tile = &work.transformed[start];
      Real* sums = &work.sums[start];
      for (const auto& [i, j] : planes_.pairs) {
        kernels::AddProducts(
            tile + i * batch_ * padded_, tile + j * batch_ * padded_,
            std::min(kTile, padded_ - start), pairs, padded_,
            sums + planes_.of_pair[i * channels_ + j] * padded_,
            i == j ? nullptr : sums + planes_.of_pair[j * channels_ + i] * padded_);
      }
    }
  }

  WelchOptions options_;
  Planes planes_;
  size_t channels_, segment_, hop_, padded_, batch_, task_segments_;
  double volts_per_code_;
  Fft<Real> fft_;
  std::vector<double> sums_;
  std::vector<Real> window_, offsets_;
  double window_power_ = 0;
  int threads_ = 1;
  std::vector<Workspace> workspaces_;
  size_t capacity_ = 0;
  std::vector<In> pending_;
  int64_t averages_ = 0;
};

std::unique_ptr<Accumulator> MakeAccumulator(const SampleBlock& first,
                                             const WelchOptions& options) {
  Planes planes(first.channels, options);
  if (static_cast<int64_t>(planes.count) * options.segment > limits::kCrossSpectrumValues) {
    Refuse("{} spectra with a segment of {} are over the limit of {} values", planes.count,
           options.segment, limits::kCrossSpectrumValues);
  }
  if (std::holds_alternative<std::span<const int16_t>>(first.values)) {
    return std::make_unique<TypedAccumulator<int16_t, float>>(first, options, std::move(planes));
  }
  if (std::holds_alternative<std::span<const float>>(first.values)) {
    return std::make_unique<TypedAccumulator<float, float>>(first, options, std::move(planes));
  }
  return std::make_unique<TypedAccumulator<double, double>>(first, options, std::move(planes));
}

/// Single precision is enough while squares of the values, summed, stay well inside its range.
bool WithinSinglePrecision(const Spectra& spectra, double volts_per_code) {
  const double unit = volts_per_code * volts_per_code / spectra.sample_rate_hz;
  const Eigen::ArrayXd peaks = spectra.power.colwise().maxCoeff().transpose() / unit;
  for (Index i = 0; i < peaks.size(); ++i) {
    if (spectra.CrossColumn(i, i) >= 0 && !(peaks[i] > 1e-24)) return false;
  }
  return spectra.power.allFinite();
}

}  // namespace

Spectra Welch(const SampleStream& stream, double sample_rate_hz, const WelchOptions& options) {
  if (options.segment < 2 || options.segment > limits::kSegment) {
    Refuse("segment: found {}, expected 2 to {}", options.segment, limits::kSegment);
  }
  if (!(options.overlap >= 0 && options.overlap < 1)) {
    Refuse("overlap: found {:g}, expected at least 0 and less than 1", options.overlap);
  }
  if (!(sample_rate_hz > 0)) Refuse("the sample rate must be positive, not {:g}", sample_rate_hz);
  std::unique_ptr<Accumulator> accumulator;
  std::optional<double> float_unit;
  stream([&](const SampleBlock& block) {
    if (block.Rows() == 0) return;
    if (!accumulator) accumulator = MakeAccumulator(block, options);
    if (std::holds_alternative<std::span<const float>>(block.values))
      float_unit = block.volts_per_code;
    accumulator->Add(block);
  });
  if (!accumulator) Refuse("there are no samples");
  Spectra spectra = accumulator->Finish(sample_rate_hz);
  if (!float_unit || WithinSinglePrecision(spectra, *float_unit)) return spectra;
  return Welch(
      [&](const SampleSink& sink) {
        stream([&](const SampleBlock& block) {
          const auto values = std::get<std::span<const float>>(block.values);
          const std::vector<double> wide(values.begin(), values.end());
          sink({std::span(wide), block.channels, block.volts_per_code});
        });
      },
      sample_rate_hz, options);
}

}  // namespace spu
