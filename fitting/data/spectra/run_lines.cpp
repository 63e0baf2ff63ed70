#include "fitting/data/spectra/run_lines.h"

#include <set>

#include "fitting/data/spectra/line_search.h"
#include "fitting/data/spectra/welch_estimate.h"
#include "spu/base/indices.h"
#include "spu/base/parallel.h"
#include "spu/signal/streams.h"

namespace spu {
namespace {

/// Lines are looked for in segments of up to so many values of all channels, and in as many samples
/// as make so many segments.
constexpr int64_t kMostValues = 1 << 17, kEnoughSegments = 32;
/// Segments grow until lines spoil no more than this share of the bins.
constexpr double kMostSpoilt = 0.15;

/// A board's spectra rise from 0 Hz to its resonances. So where a capture is too short to resolve
/// hum, the first bins stand out as one line.
std::optional<Line> UnresolvedHum(const System& system, const SpectralDataset& dataset,
                                  const Matrix& density) {
  const double bin_hz = dataset.bin_hz;
  constexpr Index kFirstBeside = 4, kBeside = 12;
  constexpr double kSigmasOfProminence = 10;
  if (density.rows() < kFirstBeside + kBeside) return std::nullopt;
  Line line{bin_hz / 2, {0, 1.5 * bin_hz}, Vector(density.cols()), Vector(density.cols())};
  for (Index i = 0; i < dataset.Size(); ++i) {
    if (system.RisesUpToHz(dataset.setting, dataset.channels[i]) < kBeside * bin_hz)
      return std::nullopt;
    const double noise = Median(density.col(i).segment(kFirstBeside, kBeside)) + 1e-300;
    line.prominence[i] = density(0, i) / noise;
    line.power[i] = std::max(0.0, density(0, i) - noise) * bin_hz / SineLeakage(1);
  }
  if (line.prominence.maxCoeff() < 2 + kSigmasOfProminence * std::sqrt(dataset.scatter[0]))
    return std::nullopt;
  return line;
}

/// From a value for each of a dataset's channels to one for each of the device's.
Vector OfAllChannels(const Vector& values, const SpectralDataset& dataset) {
  Vector all = Vector::Zero(std::ssize(dataset.Cells()));
  all(dataset.channels) = values;
  return all;
}

}  // namespace

RunLines::RunLines(const Run& run, const System& system, int threads)
    : finest_(run.captures.size()), levels_(run.captures.size()), lines_(run.captures.size()) {
  ParallelFor(std::ssize(lines_), threads, [&](int64_t i) {
    const Capture& capture = run.captures[i];
    const int segment = WelchEstimate::SegmentFor(
        static_cast<double>(kMostValues) / system.instruments.ChannelCount() / 16, capture.samples);
    if (segment == 0 || capture.left_out) return;
    const int64_t samples = std::min(capture.samples, kEnoughSegments * kMostValues);
    const SampleStream stream = FirstSamples(capture.stream, samples);
    std::vector<double> means;
    for (const ChannelMoments& moments : MeasureMoments(stream, samples))
      means.push_back(moments.mean);
    const WelchEstimate& estimate = WelchEstimate::For(segment);
    WelchOptions options = estimate.Options(means);
    options.cross = false;
    const Spectra spectra = Welch(stream, run.sample_rate_hz, options);
    SpectralDataset dataset = PlannedDataset({capture.setting, samples, capture.channels},
                                             Indices(system.instruments.ChannelCount()), segment);
    if (!capture.channels.empty()) dataset.channels = capture.channels;
    dataset.capture = static_cast<int>(i);
    dataset.trapezoid_steps = capture.integrator.steps_per_sample;
    dataset.bin_hz = spectra.Frequency(1);
    dataset.rate_hz = run.sample_rate_hz;
    // Past the period of a noise source, more samples bring no new noise.
    const int64_t period = system.instruments.period_samples;
    dataset.scatter = estimate.Scatter(
        period > 0 ? std::clamp<int64_t>(2 * period / segment - 1, 1, spectra.averages)
                   : spectra.averages);
    const Matrix density = spectra.power(dataset.bins, Eigen::all);
    lines_[i] = FindEveryLine(dataset.Frequencies(), density, dataset.scatter[0], true);
    if (const auto hum = UnresolvedHum(system, dataset, density))
      lines_[i].insert(lines_[i].begin(), *hum);
    if (lines_[i].empty()) return;
    for (Line& line : lines_[i]) {
      line.power = OfAllChannels(line.power, dataset);
      line.prominence = OfAllChannels(line.prominence, dataset);
    }
    finest_[i] = std::move(dataset);
    levels_[i] = density * (run.sample_rate_hz / 2);
  });
}

int RunLines::Resolving(int64_t capture, const std::vector<Line>& lines, int segment) const {
  const SpectralDataset& finest = finest_[capture];
  for (; !lines.empty() && segment < finest.segment; segment *= 2) {
    const int factor = finest.segment / segment;
    SpectralDataset dataset = finest;
    dataset.segment = segment;
    dataset.bin_hz *= factor;
    dataset.scatter /= factor;
    dataset.bins.resize(segment / 2 - 1);
    // The median of a coarse bin's fine ones leaves the lines out of its noise.
    const Matrix noise =
        Matrix::NullaryExpr(dataset.Size(), std::ssize(dataset.bins), [&](Index i, Index k) {
          return Median(levels_[capture].col(i).segment(k * factor + factor / 2, factor));
        });
    std::set<int> spoilt;
    for (const std::vector<int>& bins : SpoiltBins(dataset, lines, noise))
      spoilt.insert(bins.begin(), bins.end());
    if (static_cast<double>(spoilt.size()) <=
        kMostSpoilt * static_cast<double>(dataset.bins.size()))
      break;
  }
  return segment;
}

}  // namespace spu
