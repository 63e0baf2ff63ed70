#include <algorithm>
#include <bit>
#include <memory>

#include "fitting/data/spectra/model_spectra.h"
#include "fitting/data/spectra/noise_data.h"
#include "fitting/data/spectra/own_lines.h"
#include "fitting/data/spectra/run_lines.h"
#include "fitting/data/spectra/screening.h"
#include "fitting/data/spectra/set_aside.h"
#include "fitting/data/spectra/welch_estimate.h"
#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/parallel.h"
#include "spu/base/text.h"
#include "spu/signal/streams.h"

namespace spu {
namespace {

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
SpectralDataset Longer(SpectralDataset dataset, int factor) {
  dataset.segment *= factor;
  dataset.bin_hz /= factor;
  for (int& bin : dataset.bins) bin *= factor;
  return dataset;
}

/// The frequency up to which an anti-alias filter has left the spectra alone.
double PassbandEnd(const SpectralDataset& dataset) {
  // Usual filters are flat up to this share of the sample rate. One that cuts off earlier is known
  // by its cliff: within a tenth of the frequency, the spectrum falls for good by the third factor.
  constexpr double kUsualEnd = 0.4, kWidthOfCliff = 1.1, kFall = 30, kMargin = 0.9;
  constexpr Index kMostPools = 128;
  const Index pool = std::max<Index>(1, std::ssize(dataset.bins) / kMostPools);
  const Vector hz = Pooled(dataset.Frequencies(), pool),
               level = Pooled(
                   Matrix(dataset.measured(Eigen::seqN(0, dataset.Size(), dataset.Size() + 1),
                                           Eigen::all))
                       .colwise()
                       .sum()
                       .transpose(),
                   pool);
  const double usual_hz = kUsualEnd * dataset.rate_hz;
  // A peak's flank falls as steeply, but from a level that was not there before.
  for (Index k = hz.size() / 8; k < hz.size(); ++k) {
    const Index beyond = std::ranges::lower_bound(hz, kWidthOfCliff * hz[k]) - hz.begin();
    if (beyond == hz.size()) break;
    if (level.segment(k / 2, k - k / 2 + 1).minCoeff() >
        kFall * level.tail(hz.size() - beyond).maxCoeff())
      return std::min(usual_hz, kMargin * hz[k]);
  }
  return usual_hz;
}

/// Gives all channels of a capture the longest of their segments.
Eigen::ArrayXXi Levelled(const Eigen::ArrayXXi& segments) {
  return segments.rowwise().maxCoeff().replicate(1, segments.cols());
}

class WaveformData : public NoiseData {
 public:
  WaveformData(const Run& run, const std::shared_ptr<const System>& system,
               const NoiseOptions& options)
      : run_(run),
        options_(options),
        screener_(run, system, options.excluded, options.threads),
        lines_(run, *system, options.threads) {}

  SpectralDatasets Rough(const State& state, int most_segment, SureLines which) override {
    std::vector<std::vector<Line>> sure = lines_.All();
    ParallelFor(std::ssize(sure), options_.threads, [&](int64_t i) {
      if (which == SureLines::kSteady) sure[i] = WithoutWanderingSpurs(sure[i]);
      if (which == SureLines::kFarFromDesign)
        KeepOnlyFarFromResonances(sure[i], state, lines_.Finest(i));
    });
    Screen(sure, Levelled(Segments(state, sure, most_segment, false)), false);
    return Finished(screened_);
  }

  SpectralDatasets Fine(const State& state, int most_segment) override {
    foreign_ = lines_.All();
    ParallelFor(std::ssize(foreign_), options_.threads, [&](int64_t i) {
      KeepOnlyForeign(foreign_[i], state, Described(lines_.Finest(i)));
    });
    segments_ = Segments(state, foreign_, most_segment, true);
    // A system that knows how long it rings has always asked for segments that leak too little to
    // matter.
    const bool resolved =
        state.system->DecaySamples(state.values, run_.captures[0].setting, false).has_value();
    Screen(foreign_, segments_, resolved);
    screened_segments_.resize(0, 0);
    SpectralDatasets fine = Finished(std::exchange(screened_, {}));
    if (resolved) return fine;
    ParallelFor(std::ssize(fine.datasets), options_.threads,
                [&](int64_t d) { LoadForLeakage(state, fine.datasets[d]); });
    for (const SpectralDataset& dataset : fine.datasets) {
      for (Index i = 0; i < dataset.Size(); ++i)
        floors_[dataset.Floor(i)] = FloorOf(state, dataset, i);
    }
    return fine;
  }

  bool WantsFiner(const State& state) override {
    // The loading was judged against the floors, so it is too little if they were far too high.
    for (const auto& [key, before] : floors_) {
      if (const double now = state.ValueOr(key, before); now > 0 && now < before / 4) return true;
    }
    return (Segments(state, foreign_, kAnySegment, true) > 2 * segments_).any();
  }

 private:
  static int LongestSegment(const Capture& capture) {
    return WelchEstimate::SegmentFor(static_cast<double>(capture.samples), capture.samples);
  }

  SpectralDataset Described(SpectralDataset dataset) const {
    dataset.record_samples = run_.captures[dataset.capture].samples;
    dataset.filtered = options_.filtered;
    dataset.rate_hz = run_.sample_rate_hz;
    dataset.first_floor = options_.first_floor;
    return dataset;
  }

  /// Captures × channels.
  Eigen::ArrayXXi Segments(const State& state, const std::vector<std::vector<Line>>& lines,
                           int most_for_decay, bool coherent) const {
    const int channels = state.system->instruments.ChannelCount();
    Eigen::ArrayXXi segments = Eigen::ArrayXXi::Zero(std::ssize(run_.captures), channels);
    ParallelFor(segments.rows(), options_.threads, [&](int64_t i) {
      const Capture& capture = run_.captures[i];
      const int longest = LongestSegment(capture);
      if (longest == 0) return;
      std::optional<Vector> decays =
          state.system->DecaySamples(state.values, capture.setting, coherent);
      if (!decays) {
        const SpectralDataset whole({static_cast<int>(i), capture.setting, Indices(channels),
                                     capture.integrator.steps_per_sample},
                                    longest);
        decays = Vector::Constant(
            channels, DecaySamples(ModelAutocovariances(state, Described(whole),
                                                        std::min(longest, most_for_decay))[0]));
      }
      for (int channel = 0; channel < channels; ++channel)
        segments(i, channel) = std::min(
            WelchEstimate::SegmentFor((*decays)[channel], capture.samples), most_for_decay);
      const double band_hz =
          options_.band ? options_.band->high_hz - options_.band->low_hz : run_.sample_rate_hz;
      int least = segments.row(i).minCoeff();
      while (least < longest && band_hz * least < kBinsInBand * run_.sample_rate_hz) least *= 2;
      segments.row(i) = segments.row(i).max(lines_.Resolving(i, lines[i], least));
    });
    return segments;
  }

  /// The spectra that are at hand serve, if each capture's are in the longest of its segments.
  void Screen(const std::vector<std::vector<Line>>& lines, const Eigen::ArrayXXi& segments,
              bool crosstalk_as_before) {
    const auto has_lines = [](const std::vector<Line>& own) { return !own.empty(); };
    if (screened_segments_.size() > 0 && (Levelled(segments) == screened_segments_).all() &&
        std::ranges::none_of(lines_.All(), has_lines))
      return;
    screened_ = {};
    screened_ = screener_.Screen(segments, lines, crosstalk_as_before);
    screened_segments_ = segments;
  }

  SpectralDatasets Finished(Screened screened) const {
    if (screened.datasets.empty() && screened.findings.empty())
      Refuse("the data have nothing to fit: no capture drives a usable cell");
    if (screened.datasets.empty())
      Refuse("the data have nothing to fit: {} {}", screened.findings[0].part,
             screened.findings[0].message);
    SpectralDatasets all{std::move(screened.datasets), screened.findings, screened.lines,
                         screened.offsets};
    for (SpectralDataset& dataset : all.datasets) {
      dataset = Described(std::move(dataset));
      if (options_.band || options_.filtered)
        KeepToBand(options_.band.value_or(Band{0, PassbandEnd(dataset)}), options_.excluded,
                   dataset);
    }
    std::erase_if(all.lines, [&](const SpectralLine& line) {
      return options_.band && !options_.band->Contains(line.frequency_hz);
    });
    return all;
  }

  /// Where a steep spectrum has no floor, a bin holds only what the window's edges leak into it.
  /// The model has that too, but it is the same few samples in every such bin, and no new evidence.
  /// Longer segments show how much it is, and a loading of several times that takes its weight
  /// away.
  void LoadForLeakage(const State& state, SpectralDataset& dataset) const {
    constexpr int kLonger = 4, kMostSegment = 1 << 18;
    constexpr double kHarmlessShare = 0.25, kMargin = 8;
    if (dataset.segment * kLonger > kMostSegment) return;
    const Matrix sharper = UnsharedPower(ModelSpectra(state, Longer(dataset, kLonger))[0]);
    const Matrix leaked = UnsharedPower(ModelSpectra(state, dataset)[0]) - sharper;
    dataset.LoadDiagonal(kMargin * (leaked - kHarmlessShare * sharper).cwiseMax(0));
  }

  const Run& run_;
  NoiseOptions options_;
  Screener screener_;
  RunLines lines_;
  /// For each capture, the lines that are not the circuit's own resonances.
  std::vector<std::vector<Line>> foreign_;
  Eigen::ArrayXXi segments_, screened_segments_;
  Screened screened_;
  Values floors_;
};

}  // namespace

std::unique_ptr<NoiseData> DataOf(const Run& run, const std::shared_ptr<const System>& system,
                                  const NoiseOptions& options) {
  const int probes = system->instruments.ChannelCount();
  for (const Capture& capture : run.captures) {
    const Index channels = FirstVolts(capture.stream, 1).rows();
    if (channels == probes || !capture.channels.empty()) continue;
    Refuse("{} has {}, but the circuit has {}; give a probe for each channel", capture.name,
           Count(channels, "channel"), Count(probes, "probe"));
  }
  return std::make_unique<WaveformData>(run, system, options);
}

}  // namespace spu
