#include "fitting/data/traces/free_decay.h"

#include <algorithm>
#include <cmath>
#include <limits>

#include "fitting/core/findings.h"
#include "fitting/core/statistics.h"
#include "fitting/data/traces/measurement.h"
#include "spu/base/error.h"
#include "spu/base/interrupt.h"
#include "spu/base/limits.h"
#include "spu/base/units.h"
#include "spu/linalg/projection.h"
#include "spu/signal/moments.h"
#include "spu/signal/streams.h"

namespace spu {
namespace {

constexpr Index kLeastSamples = 24;
/// A longer stretch than this is averaged in blocks, as long as kSamplesInPace are left to a pace.
constexpr Index kAmpleSamples = 4096, kSamplesInPace = 8;

/// Means of `size` rows each. What is left over at the end is dropped.
Matrix BlockMeans(const Eigen::Ref<const Matrix>& rows, Index size) {
  Matrix means(rows.rows() / size, rows.cols());
  for (Index k = 0; k < means.rows(); ++k)
    means.row(k) = rows.middleRows(k * size, size).colwise().mean();
  return means;
}

/// From the second differences, which a signal that is sampled well hardly moves.
double WhiteNoise(const Vector& x) {
  const Index size = x.size() - 2;
  const Vector bends = (x.head(size) - 2 * x.segment(1, size) + x.tail(size)).cwiseAbs();
  // An ADC with little noise leaves most of them 0, so this is no median.
  return 1.25 * bends.mean() / std::sqrt(6.0);
}

/// The shortest lag at which the signal's mean squared change, for each sample of lag, is near its
/// largest. White noise adds the same to the change at every lag, so the first lag's is taken off.
Index PaceOf(const Vector& x) {
  const auto change = [&](Index lag) {
    CheckInterrupt();
    return (x.tail(x.size() - lag) - x.head(x.size() - lag)).squaredNorm();
  };
  const double of_noise = change(1) * (1 + 4 / std::sqrt(static_cast<double>(x.size())));
  std::vector<std::pair<Index, double>> rates;
  double most = 0;
  for (Index lag = 2; lag <= x.size() / 3; lag += (lag + 1) / 2) {
    const double pairs = static_cast<double>(x.size() - lag) / static_cast<double>(x.size() - 1);
    rates.emplace_back(lag, (change(lag) - pairs * of_noise) / static_cast<double>(lag));
    most = std::max(most, rates.back().second);
  }
  for (const auto& [lag, rate] : rates) {
    if (rate > 0 && rate >= 0.7 * most) return lag;
  }
  return 1;
}

/// The samples at which something happens that those before do not predict. A sum of modes obeys a
/// linear recurrence, which only a step or a kick breaks.
std::vector<Index> EdgesOf(const Vector& x) {
  constexpr Index kOrder = 12, kMostRows = 1 << 15;
  constexpr double kSigmasOfKick = 8, kOfLargest = 0.25, kOfSwing = 0.01;
  const Index rows = x.size() - kOrder;
  if (rows < 6 * kOrder) return {};
  const auto before = [&](Index k) {
    return (Eigen::RowVectorXd(kOrder + 1) << x.segment(k, kOrder).transpose(), 1).finished();
  };
  const Index stride = 1 + rows / kMostRows;
  Vector surprises = Vector::Zero(rows);
  double limit = std::numeric_limits<double>::infinity();
  for (int round = 0; round < 3; ++round) {
    CheckInterrupt();
    // The rows that follow an edge still have it among their past, and are left out too.
    Matrix past = Matrix::Zero((rows + stride - 1) / stride, kOrder + 1);
    Vector next = Vector::Zero(past.rows());
    for (Index k = 0; k < rows; k += stride) {
      const Index from = std::max<Index>(0, k - kOrder);
      if (surprises.segment(from, k - from + 1).maxCoeff() > limit) continue;
      past.row(k / stride) = before(k);
      next[k / stride] = x[k + kOrder];
    }
    const Vector weights = Projection(past).Coefficients(next);
    for (Index k = 0; k < rows; ++k)
      surprises[k] = std::abs(x[k + kOrder] - x.segment(k, kOrder).dot(weights.head(kOrder)) -
                              weights[kOrder]);
    limit = std::max({kSigmasOfKick * kSigmaOverMedian * Median(surprises),
                      kOfLargest * surprises.maxCoeff(), kOfSwing * (x.maxCoeff() - x.minCoeff())});
  }
  std::vector<Index> edges;
  for (Index k = 0; k < rows; ++k) {
    if (surprises[k] > limit && (edges.empty() || k > edges.back() + 2))
      edges.push_back(k + kOrder);
  }
  return edges;
}

/// How long a signal stays at the level where it starts: until it leaves that by more than its
/// noise and its ripple there.
Index LevelStretch(const Vector& x, Index pace) {
  constexpr double kSigmasOfStep = 5, kOfRipple = 3, kClearShare = 0.15;
  const Index block = std::max<Index>(1, pace / kSamplesInPace);
  const Vector means = BlockMeans(x, block);
  if (means.size() < 4) return 0;
  const double noise = WhiteNoise(x) / std::sqrt(static_cast<double>(block));
  const double clear =
      std::max(kClearShare * (means.maxCoeff() - means.minCoeff()), (1 + kSigmasOfStep) * noise);
  Index left = 0;
  while (left < means.size() && std::abs(means[left] - means[0]) < clear) ++left;
  if (left < 2 || left == means.size()) return 0;
  const auto level = means.head(left / 2).array();
  const double mean = level.mean(), allowed = std::max(kSigmasOfStep * noise,
                                                       kOfRipple * (level - mean).abs().maxCoeff());
  while (left > 1 && std::abs(means[left - 1] - mean) > allowed) --left;
  // The level ends somewhere within that block, and none of it may be taken for the decay.
  Index end = left * block;
  const double of_sample = std::max(allowed, (kSigmasOfStep - 1) * WhiteNoise(x));
  while (end < (left + 1) * block && std::abs(x[end] - mean) < of_sample) ++end;
  return end;
}

/// How long a burst drives the signal: its envelope stays near the top for longer than a decay
/// would let it. This gives a time just after that, or 0.
Index BurstStretch(const Vector& x, Index pace) {
  constexpr Index kBlocks = 64, kPacesInBlock = 8;
  // Of the envelope's logarithm: the fall that is timed, and the share of it that is near the top.
  constexpr double kFall = 0.5, kNearTop = 0.2, kLongerThanDecay = 2;
  const Index block = std::max(x.size() / kBlocks, kPacesInBlock * pace);
  if (x.size() < 4 * block) return 0;
  Eigen::ArrayXd envelope(x.size() / block);
  for (Index k = 0; k < envelope.size(); ++k) {
    const auto some = x.segment(k * block, block).array();
    envelope[k] = std::log((some - some.mean()).square().mean() + 1e-300) / 2;
  }
  const double top = envelope.maxCoeff(),
               fall = std::min(kFall, top - envelope[envelope.size() - 1]);
  const auto last_above = [&](double level) {
    Index k = envelope.size() - 1;
    while (envelope[k] < level) --k;
    return k;
  };
  const Index near = last_above(top - kNearTop * fall), fallen = last_above(top - fall);
  const bool held = static_cast<double>(near) > kLongerThanDecay * kNearTop / (1 - kNearTop) *
                                                    static_cast<double>(fallen - near);
  return held && near + 2 < envelope.size() ? (near + 1) * block : 0;
}

/// How long the start of a decay keeps running into the ends of the instrument's range.
Index ClippedStretch(const Vector& x) {
  constexpr Index kLeastOnRail = 4;
  Index end = 0;
  for (const double rail : {x.minCoeff(), x.maxCoeff()}) {
    Index last = x.size() - 1;
    while (x[last] != rail) --last;
    // A level that a signal settles at is no rail.
    if ((x.array() == rail).count() >= kLeastOnRail && last < x.size() * 3 / 4)
      end = std::max(end, last + 1);
  }
  return end;
}

/// How much of a decay is worth fitting. The rest of a long record is only noise.
Index LiveStretch(const Eigen::Ref<const Vector>& x) {
  constexpr Index kBlock = 512;
  // It lasts so many times as long as the signal's power is near the noise's, if that began far
  // above it.
  constexpr Index kTimesAsLong = 4;
  constexpr double kNearNoise = 1.5, kFarAbove = 10;
  const Index blocks = x.size() / kBlock;
  if (x.size() < kTimesAsLong * kAmpleSamples) return x.size();
  const Vector powers = (x.head(blocks * kBlock).array() - x.tail(x.size() / 4).mean())
                            .square()
                            .reshaped(kBlock, blocks)
                            .colwise()
                            .mean();
  const double noise = Median(powers.tail(blocks / 4));
  Index loud = blocks;
  while (loud > 0 && !(powers[loud - 1] > kNearNoise * noise)) --loud;
  return powers[0] > kFarAbove * noise
             ? std::clamp(kTimesAsLong * loud * kBlock, kAmpleSamples, x.size())
             : x.size();
}

/// Sets the stretch to the one between two edges that has the most signal.
void ChooseStretch(const Vector& x, FreeDecay& decay) {
  constexpr Index kBlocksInPace = 3, kBlocksAhead = 8;
  const Index block = std::max<Index>(1, decay.pace / kBlocksInPace);
  std::vector<Index> edges = EdgesOf(BlockMeans(x, block));
  decay.edges = std::ssize(edges);
  edges.insert(edges.begin(), 0);
  double most = -1;
  for (size_t i = 0; i < edges.size(); ++i) {
    const Index first = (i == 0 ? 0 : edges[i] + 1) * block,
                end = i + 1 < edges.size() ? (edges[i + 1] - 2) * block : x.size();
    if (end - first < kLeastSamples) continue;
    const auto some = x.segment(first, end - first).array();
    const double last = some.tail(some.size() / 4).mean(), energy = (some - last).square().sum();
    // A stretch that only holds a burst is as loud at its end as at its start.
    const double fading = energy - 4 * (some.tail(some.size() / 4) - last).square().sum() * 0.99;
    if (fading <= most) continue;
    most = fading;
    // The edge is known only to a block. If a level stretch leads up to it, that tells it better.
    const Index ahead = std::max<Index>(0, first - kBlocksAhead * block),
                onset = ahead + LevelStretch(x.segment(ahead, end - ahead), decay.pace);
    decay.first = i == 0 || onset > first - 3 * block ? onset : first;
    decay.count = end - decay.first;
  }
  if (decay.count < kLeastSamples) {
    decay.first = 0;
    decay.count = x.size();
  }
}

/// The means of `count` blocks of a stream, from the sample `first` on, with a column for each
/// channel.
Matrix StreamedMeans(const SampleStream& stream, Index channels, int64_t first, int64_t block,
                     Index count) {
  Matrix sums = Matrix::Zero(count, channels);
  int64_t seen = 0;
  FirstSamples(stream, first + block * count)([&](const SampleBlock& some) {
    some.ForEach([&](int64_t row, int channel, double volts) {
      if (seen + row >= first) sums((seen + row - first) / block, channel) += volts;
    });
    seen += some.Rows();
  });
  return sums / static_cast<double>(block);
}

/// A waveform that is too long to hold is averaged in blocks, as far as the pace of its loudest
/// part allows. If that is not enough, the record is cut to what follows that part.
FreeDecay RecordOf(const Recording::Waveform& waveform, const std::vector<int>& channels) {
  constexpr int64_t kKeptValues = 1 << 20, kWindow = 1 << 16;
  const SampleStream stream = ChannelsOf(waveform.stream, channels);
  const auto width = std::ssize(channels);
  if (waveform.samples * width <= limits::kTransientValues)
    return {CollectVolts(stream).transpose(), waveform.sample_rate_hz};
  Eigen::ArrayXd sums = Eigen::ArrayXd::Zero(waveform.samples / kWindow + 1), squares = sums;
  int64_t seen = 0;
  ChannelOf(stream, 0)([&](const SampleBlock& some) {
    some.ForEach([&](int64_t row, int, double volts) {
      sums[(seen + row) / kWindow] += volts;
      squares[(seen + row) / kWindow] += volts * volts;
    });
    seen += some.Rows();
  });
  Index loudest = 0;
  (squares - sums.square() / kWindow).head(sums.size() - 1).maxCoeff(&loudest);
  const Index pace = PaceOf(StreamedMeans(ChannelOf(stream, 0), 1, loudest * kWindow, 1, kWindow));
  const int64_t kept = kKeptValues / width,
                block = std::clamp<int64_t>(pace / kSamplesInPace, 1, waveform.samples / kept + 1),
                count = std::min(kept, waveform.samples / block),
                first = std::clamp<int64_t>((loudest - 1) * kWindow, 0,
                                            waveform.samples - count * block);
  return {.record = StreamedMeans(stream, width, first, block, count),
          .sample_rate_hz = waveform.sample_rate_hz / static_cast<double>(block),
          .start_s = static_cast<double>(first) / waveform.sample_rate_hz};
}

}  // namespace

bool FreeDecay::SkipDisturbedStart(const Vector& residuals) {
  constexpr double kTimesTheRest = 3;
  const Vector squares = residuals.reshaped(count, record.cols()).rowwise().squaredNorm();
  // The samples that come next are the measure, as the noise may fade with the signal.
  const Index most = std::min(2 * pace + 2, count / 8);
  const double usual = squares.segment(most, std::min(4 * most + 32, count - most)).mean();
  Index skipped = 0;
  for (Index some = 1; some <= most; some *= 2) {
    const auto latest = squares.head(some).tail(some - some / 2);
    const auto added = static_cast<double>(latest.size());
    const double ratio = latest.mean() / usual;
    if (ratio > kTimesTheRest && ChiSquaredTail(ratio * added, added) < policy::kFalseMisfit)
      skipped = some;
  }
  if (count - 2 * skipped < kLeastSamples) return false;
  first += 2 * skipped;
  count -= 2 * skipped;
  return skipped > 0;
}

FittedTrace FreeDecay::Shown(Index channel, const Vector& model, const Vector& sigmas) const {
  const Index size = record.rows();
  FittedTrace trace{.against_time = true,
                    .axis = Vector::LinSpaced(
                        size, start_s, start_s + static_cast<double>(size - 1) / sample_rate_hz),
                    .measured = record.col(channel).cast<Complex>()};
  trace.sigma.setConstant(size, std::numeric_limits<double>::quiet_NaN());
  trace.model = trace.sigma.cast<Complex>();
  trace.model.segment(first, count) = model.segment(channel * count, count).cast<Complex>();
  trace.sigma.segment(first, count) = sigmas;
  return trace;
}

Finding FreeDecay::Described() const {
  const auto time = [&](Index sample) {
    return FormatSi(start_s + static_cast<double>(sample) / sample_rate_hz, "s", 3);
  };
  return {finding::kChosen, "",
          fmt::format("the free decay from {} to {} after the first sample is fitted{}",
                      time(first), time(first + count),
                      edges > 1 ? fmt::format(", which is the largest of {}", edges) : "")};
}

FreeDecay FindFreeDecay(const Recording::Waveform& waveform, const std::vector<int>& channels) {
  if (waveform.samples < kLeastSamples)
    Refuse("there are {} samples, and a fit needs {}", waveform.samples, kLeastSamples);
  FreeDecay decay = RecordOf(waveform, channels);
  Index loudest = 0;
  if ((decay.record.rowwise() - decay.record.colwise().mean())
          .colwise()
          .squaredNorm()
          .maxCoeff(&loudest) == 0)
    Refuse("the channel is constant");
  const Vector x = decay.record.col(loudest);
  decay.pace = PaceOf(x);
  ChooseStretch(x, decay);
  // A step itself is far quicker than what follows it.
  decay.pace = PaceOf(x.segment(decay.first, decay.count));
  const auto skip = [&](Index some) {
    CheckInterrupt();
    if (decay.count - some < kLeastSamples) return;
    decay.first += some;
    decay.count -= some;
  };
  Index clipped = 0;
  for (const auto& channel : decay.record.colwise())
    clipped = std::max(clipped, ClippedStretch(channel.segment(decay.first, decay.count)));
  skip(clipped);
  skip(BurstStretch(x.segment(decay.first, decay.count), decay.pace));
  Index live = 0;
  for (const auto& channel : decay.record.colwise())
    live = std::max(live, LiveStretch(channel.segment(decay.first, decay.count)));
  if (live < decay.count) decay.record.conservativeResize(decay.first + live, Eigen::NoChange);
  decay.count = live;
  const Index block = std::min(decay.count / kAmpleSamples, decay.pace / kSamplesInPace);
  if (block < 2) return decay;
  const Index offset = decay.first % block;
  return {BlockMeans(decay.record.bottomRows(decay.record.rows() - offset), block),
          decay.sample_rate_hz / static_cast<double>(block),
          decay.first / block,
          decay.count / block,
          decay.pace / block,
          decay.edges,
          decay.start_s};
}

bool MayBeFreeDecay(const SampleStream& channel, int64_t samples) {
  // Of the power in stretches of the record. Noise that drives a sharp resonator swells and fades,
  // but seldom by the first of these, and it soon rises again by the third.
  constexpr double kSureChange = 30, kClearChange = 2, kRise = 1.2, kSlightChange = 1.02;
  constexpr int64_t kShortRecord = 1 << 13, kLookedAt = 1 << 15;
  if (samples <= kShortRecord) return samples >= kLeastSamples;
  const ChannelMoments moments = MeasureMoments(channel, samples)[0];
  std::vector<double> powers = moments.stretch_variances;
  for (size_t i = 0; i < powers.size(); ++i)
    powers[i] += std::pow(moments.stretch_means[i] - moments.stretch_means.back(), 2);
  const auto [least, most] = std::minmax_element(powers.begin(), powers.end());
  const auto [low, high] =
      std::minmax_element(moments.stretch_means.begin(), moments.stretch_means.end());
  const auto rises = [](double earlier, double later) { return later > kRise * earlier; };
  const bool fades = std::is_sorted(powers.rbegin(), powers.rend() - 2),
             falls = *most > kClearChange * powers.back() &&
                     std::adjacent_find(most, powers.end(), rises) == powers.end(),
             steps = std::pow(*high - *low, 2) > moments.variance;
  if (falls || steps || *most > (fades ? kSlightChange : kSureChange) * *least) return true;
  // A square wave rings as much in each stretch, but has edges.
  const Vector start = FirstVolts(channel, kLookedAt).transpose();
  return EdgesOf(BlockMeans(start, std::max<Index>(1, PaceOf(start) / 3))).size() > 1;
}

}  // namespace spu
