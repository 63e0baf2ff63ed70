#include <algorithm>
#include <bit>

#include "fitting/circuit/set_aside.h"
#include "fitting/likelihood/screening.h"
#include "fitting/likelihood/welch_estimate.h"
#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/parallel.h"
#include "spu/base/text.h"
#include "spu/signal/streams.h"

namespace spu {
namespace {

/// Lines are looked for in segments this long, if the capture allows.
constexpr int kLineSegment = 1 << 15;
/// Longer segments than this tell the search for a start nothing more.
constexpr int kRoughSegment = 1024;
/// Segments grow until lines spoil no more than this share of the bins.
constexpr double kMostSpoilt = 0.15;
/// A band of the user's must hold this many bins.
constexpr double kBinsInBand = 64;

/// The samples in which the circuit forgets. A resonance counts in full. A faint, slow tail, such
/// as a coupling capacitor's, counts only so far, as resolving it would gain little.
double DecaySamples(const Matrix& lagged) {
  constexpr double kMostForTail = 400, kDecaysOfHeight = 3, kDecaysOfArea = 5;
  const Index n = lagged.rows();
  double decay = 0;
  for (Index i = 0; i < n; ++i) {
    const Eigen::ArrayXd sizes = lagged.row(i)(Eigen::seq(i, Eigen::last, n)).cwiseAbs();
    Index high = sizes.size() - 1, wide = high;
    while (high > 0 && sizes[high] <= std::exp(-kDecaysOfHeight) * sizes[0]) --high;
    for (double tail = 0, least = std::exp(-kDecaysOfArea) * sizes.sum();
         wide > 0 && (tail += sizes[wide]) <= least;)
      --wide;
    decay = std::max({decay, static_cast<double>(high) / kDecaysOfHeight,
                      std::min(static_cast<double>(wide) / kDecaysOfArea, kMostForTail)});
  }
  return decay;
}

/// The same frequencies, in segments that are `factor` times as long.
View Longer(View view, int factor) {
  view.segment *= factor;
  view.bin_hz /= factor;
  for (int& bin : view.bins) bin *= factor;
  return view;
}

class WaveformData : public CircuitData {
 public:
  WaveformData(const Run& run, const Device& device, const FitOptions& options, SpiceWorkers* spice)
      : run_(run),
        options_(options),
        spice_(spice),
        screener_(run, device, options.excluded, options.threads),
        finest_(run.captures.size()),
        lines_(run.captures.size()),
        segments_(run.captures.size()) {
    ParallelFor(std::ssize(finest_), options.threads, [&](int64_t i) {
      const Capture& capture = run.captures[i];
      const int segment = std::min(kLineSegment, LongestSegment(capture));
      if (segment == 0) return;
      finest_[i] = Described(MakeView(MeasureCapture(run, static_cast<int>(i), device, segment),
                                      Indices(device.ChannelCount())));
      lines_[i] = FindLines(finest_[i].Frequencies(), OwnDensities(finest_[i], finest_[i].measured),
                            finest_[i].scatter[0]);
    });
  }

  CircuitViews Rough(const Device& device) override {
    return ViewsFor(device, lines_, Segments(device, lines_, kRoughSegment));
  }

  CircuitViews Fine(const DeviceState& state) override {
    foreign_ = lines_;
    floors_ = state.floors;
    ParallelFor(std::ssize(foreign_), options_.threads, [&](int64_t i) {
      if (foreign_[i].empty()) return;
      const View& view = finest_[i];
      KeepOnlyForeign(foreign_[i], view.Frequencies(),
                      OwnDensities(view, ModelSpectra(state, view, {}, spice_)[0]),
                      ResonancesSeen(state.device, view), view.scatter[0]);
    });
    segments_ = Segments(state.device, foreign_, std::numeric_limits<int>::max());
    CircuitViews fine = ViewsFor(state.device, foreign_, segments_);
    ParallelFor(std::ssize(fine.views), options_.threads,
                [&](int64_t v) { PadLeakage(state, fine.views[v]); });
    return fine;
  }

  bool WantsFiner(const DeviceState& state) override {
    // The padding was judged against the floors, so it is too little if they were far too high.
    for (size_t i = 0; i < floors_.size(); ++i) {
      if (state.floors[i] > 0 && state.floors[i] < floors_[i] / 4) return true;
    }
    const std::vector<int> wanted =
        Segments(state.device, foreign_, std::numeric_limits<int>::max());
    return !std::equal(wanted.begin(), wanted.end(), segments_.begin(),
                       [](int want, int have) { return want <= 2 * have; });
  }

 private:
  static int LongestSegment(const Capture& capture) {
    return WelchEstimate::SegmentFor(static_cast<double>(capture.samples), capture.samples);
  }

  View Described(View view) const {
    view.record_samples = run_.captures[view.capture].samples;
    view.filtered = options_.filtered;
    return view;
  }

  Matrix OwnDensities(const View& view, const Matrix& packed) const {
    return packed(Eigen::seqN(0, view.Size(), view.Size() + 1), Eigen::all).transpose() *
           (2 / run_.sample_rate_hz);
  }

  /// The share of the bins that lines would spoil in shorter segments, judged from the longest.
  double SpoiltShare(const View& finest, const std::vector<Line>& lines, int segment) const {
    const int factor = finest.segment / segment;
    View view = finest;
    view.segment = segment;
    view.bin_hz *= factor;
    view.scatter /= factor;
    view.bins.resize(segment / 2 - 1);
    view.measured.resize(finest.measured.rows(), std::ssize(view.bins));
    for (Index k = 0; k < view.measured.cols(); ++k)
      view.measured.col(k) =
          finest.measured.middleCols(k * factor + factor / 2, factor).rowwise().mean();
    std::set<int> spoilt;
    for (const std::vector<int>& bins : SpoiltBins(view, lines))
      spoilt.insert(bins.begin(), bins.end());
    return static_cast<double>(spoilt.size()) / static_cast<double>(view.bins.size());
  }

  std::vector<int> Segments(const Device& device, const std::vector<std::vector<Line>>& lines,
                            int most_for_decay) const {
    std::vector<int> segments(finest_.size());
    ParallelFor(std::ssize(segments), options_.threads, [&](int64_t i) {
      const Capture& capture = run_.captures[i];
      const View& finest = finest_[i];
      if (finest.segment == 0) return;
      const int longest = LongestSegment(capture);
      const double decay = DecaySamples(
          ModelAutocovariances(device, finest, std::min(longest, most_for_decay), {}, spice_)[0]);
      int& segment = segments[i] =
          std::min(WelchEstimate::SegmentFor(decay, capture.samples), most_for_decay);
      const double band_hz =
          options_.band ? options_.band->high_hz - options_.band->low_hz : run_.sample_rate_hz;
      while (segment < longest && band_hz * segment < kBinsInBand * run_.sample_rate_hz)
        segment *= 2;
      while (!lines[i].empty() && segment < finest.segment &&
             SpoiltShare(finest, lines[i], segment) > kMostSpoilt)
        segment *= 2;
    });
    return segments;
  }

  CircuitViews ViewsFor(const Device& device, const std::vector<std::vector<Line>>& lines,
                        const std::vector<int>& segments) {
    if (segments != screened_segments_)
      screened_ = screener_.Screen([&](int capture) { return segments[capture]; });
    screened_segments_ = segments;
    if (screened_.views.empty())
      Refuse("the data have nothing to fit: {} {}", screened_.findings[0].part,
             screened_.findings[0].message);
    CircuitViews all{screened_.views, screened_.findings, {}, screened_.offsets};
    for (View& view : all.views) {
      view = Described(std::move(view));
      KeepToBand(options_, view);
      SetLinesAside(lines[view.capture], device, view, all.lines);
    }
    return all;
  }

  /// Where a steep spectrum has no floor, a bin holds only what the window's edges leak into it.
  /// The model has that too, but it is the same few samples in every such bin, and no new evidence.
  /// Longer segments show how much it is, and a padding of several times that takes its weight
  /// away.
  void PadLeakage(const DeviceState& state, View& view) const {
    constexpr int kLonger = 4, kMostSegment = 1 << 18;
    constexpr double kHarmlessShare = 0.25, kMargin = 8;
    if (view.segment * kLonger > kMostSegment) return;
    const Matrix sharper = UnsharedPower(ModelSpectra(state, Longer(view, kLonger), {}, spice_)[0]);
    const Matrix leaked = UnsharedPower(ModelSpectra(state, view, {}, spice_)[0]) - sharper;
    view.padding = kMargin * (leaked - kHarmlessShare * sharper).cwiseMax(0);
    for (Index i = 0; i < view.Size(); ++i) view.measured.row(view.Row(i)) += view.padding.row(i);
  }

  const Run& run_;
  const FitOptions& options_;
  SpiceWorkers* spice_;
  Screener screener_;
  /// For each capture: its view in the longest segments, all the lines there, and those that are
  /// not the circuit's own resonances.
  std::vector<View> finest_;
  std::vector<std::vector<Line>> lines_, foreign_;
  std::vector<int> segments_, screened_segments_;
  Screened screened_;
  std::vector<double> floors_;
};

}  // namespace

std::unique_ptr<CircuitData> DataOf(const Run& run, const Device& device, const FitOptions& options,
                                    SpiceWorkers* spice) {
  for (const Capture& capture : run.captures) {
    const Index channels = FirstVolts(capture.stream, 1).rows();
    if (channels == device.ChannelCount()) continue;
    Refuse("{} has {}, but the circuit has {}; give a probe for each channel", capture.name,
           Count(channels, "channel"), Count(device.ChannelCount(), "probe"));
  }
  return std::make_unique<WaveformData>(run, device, options, spice);
}

}  // namespace spu
