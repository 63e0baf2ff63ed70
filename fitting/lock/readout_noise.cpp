#include "fitting/lock/readout_noise.h"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "fitting/core/findings.h"
#include "fitting/core/uncertainty.h"
#include "fitting/data/spectra/lines.h"
#include "spu/base/indices.h"
#include "spu/base/limits.h"
#include "spu/base/units.h"
#include "spu/linalg/dense.h"
#include "spu/readout/pickup.h"

namespace spu {
namespace {

constexpr size_t kMostTones = 16;
/// As a share of the variance of a channel's noise.
constexpr double kFaintestTone = 2e-3;
/// A Hann window spreads a tone, and the mean, over so many bins on each side.
constexpr Index kSpread = 3;
/// Noise that nothing explains is a misfit above this share of a channel's variance.
constexpr double kHarmfulNoise = 0.01;

/// A gate that drops some chips leaves noise that the pulses do not explain, and so do pulses that
/// had to be cut short.
bool HidesFloor(const LockedDataset& dataset) {
  return dataset.Memory() == limits::kLockedTaps ||
         std::any_of(dataset.Members().begin(), dataset.Members().end(),
                     [](const LockedDataset::Member& one) { return std::abs(one.factor) < 1; });
}

/// The mean spectra of the captures that show the floor, or if none does, of all. With `relative`,
/// each is first divided by its variance, so that one noisy capture cannot outweigh the rest.
struct PooledSpectra {
  PooledSpectra(const std::vector<LockedDataset>& datasets,
                const std::vector<Correlated>& residuals, int channels, bool relative)
      : levels(Matrix::Zero(residuals[0].spectra.segment / 2, channels)),
        averages(Vector::Zero(channels)),
        hidden(std::all_of(datasets.begin(), datasets.end(), HidesFloor)) {
    for (size_t v = 0; v < datasets.size(); ++v) {
      if (HidesFloor(datasets[v]) && !hidden) continue;
      const auto count = static_cast<double>(residuals[v].spectra.averages);
      const Vector& noise = residuals[v].noise;
      const Vector scales = relative ? Vector((noise.array() > 0).select(noise.cwiseInverse(), 0))
                                     : Vector::Ones(noise.size());
      levels(Eigen::all, datasets[v].channels) +=
          count / 2 * residuals[v].spectra.power.topRows(levels.rows()) * scales.asDiagonal();
      averages(datasets[v].channels).array() += count;
    }
    levels *= averages.cwiseMax(1).cwiseInverse().asDiagonal();
  }

  bool Shows(int channel) const {
    return levels.col(channel).tail(levels.rows() - 1).minCoeff() > 0;
  }

  /// Bins × channels. White noise of variance v has the level v.
  Matrix levels;
  Vector averages;
  bool hidden;
};

/// One channel's white floor, and the floor times the corner of its 1/f noise.
struct FloorFit {
  /// `lacking` is the variance that the prediction's own error has left in the levels.
  FloorFit(const Vector& levels, double averages, double lacking, const std::vector<double>& tones,
           double rate_hz) {
    const auto segment = static_cast<double>(2 * levels.size());
    std::vector<Index> bins;
    for (Index bin = kSpread - 1; bin < levels.size(); ++bin) {
      const auto near = [&](double tone) {
        return tone > 0 && std::abs(tone * segment - static_cast<double>(bin)) < kSpread;
      };
      if (std::none_of(tones.begin(), tones.end(), near)) bins.push_back(bin);
    }
    const Vector measured = levels(bins);
    Matrix shapes = Matrix::Ones(measured.size(), 2);
    for (Index k = 0; k < shapes.rows(); ++k)
      shapes(k, 1) = FlickerShape(static_cast<double>(bins[k]) / segment * rate_hz, rate_hz);
    // Each bin scatters in proportion to its level, and neighbours share about half their noise.
    Vector model = Vector::Constant(measured.size(), measured.mean());
    for (int round = 0; round < 4; ++round) {
      const Matrix weighted = model.cwiseInverse().asDiagonal() * shapes;
      const Matrix inverse = Inverse(Gram(weighted));
      values = inverse * (weighted.transpose() * measured.cwiseQuotient(model));
      sigmas = (2 / averages * inverse.diagonal()).cwiseSqrt();
      model = (shapes * values.cwiseMax(0)).cwiseMax(0.1 * measured.minCoeff());
    }
    // What a prediction lacks is often at low frequency too, so 1/f noise must be well above that.
    constexpr double kClearSigmas = 5, kTimesLacking = 3;
    // The pulses are cut off where their tails add this share of the noise.
    constexpr double kTailsShare = 0.01;
    if (!(values[1] > kClearSigmas * sigmas[1] && values[0] > 0 &&
          values[1] * shapes.col(1).mean() > kTimesLacking * lacking + kTailsShare * values[0]))
      values << std::max(measured.mean() - lacking, measured.mean() / 2), 0;
    Vector ratios = measured.cwiseQuotient(shapes * values);
    std::nth_element(ratios.begin(), ratios.begin() + ratios.size() / 2, ratios.end());
    flat_share = ratios[ratios.size() / 2] / (1 - 1 / (3 * averages));
  }

  Vector values, sigmas;
  /// The share of the floor that most frequencies show. It is below 1 where a few hold the rest.
  double flat_share;
};

/// It has no amplitudes if the tone is no more than noise.
Spur SpurOf(const std::vector<LockedDataset>& datasets, const std::vector<Correlated>& residuals,
            size_t tone, int channels) {
  ComplexMatrix sums = ComplexMatrix::Zero(channels, channels);
  Matrix counts = Matrix::Constant(channels, channels, 1e-300);
  for (size_t v = 0; v < datasets.size(); ++v) {
    const double weight = static_cast<double>(datasets[v].Job().grid.Samples()) /
                          (residuals[v].noise.mean() + 1e-300);
    sums(datasets[v].channels, datasets[v].channels) += weight * residuals[v].tones[tone];
    counts(datasets[v].channels, datasets[v].channels).array() += weight;
  }
  const Vector squares = sums.diagonal().real().cwiseQuotient(counts.diagonal());
  Index loudest = 0;
  squares.maxCoeff(&loudest);
  Spur spur;
  for (int i = 0; i < channels && squares[loudest] > 0; ++i) {
    // Only the part that keeps step with the loudest channel counts, which leaves the noise out.
    const Complex amplitude = sums(i, loudest) / counts(i, loudest) / std::sqrt(squares[loudest]);
    spur.amplitude_v.push_back(std::abs(amplitude));
    spur.phase_deg.push_back(std::round(10 * std::arg(amplitude) * 180 / std::numbers::pi) / 10);
  }
  return spur;
}

void ReportSpurs(const std::vector<LockedDataset>& datasets,
                 const std::vector<Correlated>& residuals, const std::vector<double>& tones,
                 Device& device, FitRecord& record) {
  const double rate_hz = device.sample_rate_hz, bin_hz = rate_hz / residuals[0].spectra.segment;
  for (size_t tone = 0; tone < tones.size(); ++tone) {
    Spur spur = SpurOf(datasets, residuals, tone, device.ChannelCount());
    spur.frequency_hz = tones[tone] * rate_hz;
    if (tones[tone] == 0 || spur.amplitude_v.empty()) continue;
    device.spurs.push_back(spur);
    const auto loudest = std::max_element(spur.amplitude_v.begin(), spur.amplitude_v.end());
    record.lines.push_back(
        {spur.frequency_hz,
         device.ChannelName(static_cast<int>(loudest - spur.amplitude_v.begin())),
         *loudest / std::numbers::sqrt2,
         {spur.frequency_hz - bin_hz / 2, spur.frequency_hz + bin_hz / 2}});
  }
}

/// Adds a misfit for the capture in which most of a driven channel's variance is unexplained.
void CheckUnexplained(const std::vector<LockedDataset>& datasets,
                      const std::vector<Correlated>& residuals, int channel,
                      const std::string& name, double explained, FitRecord& record) {
  double worst = kHarmfulNoise;
  int capture = -1;
  for (size_t v = 0; v < datasets.size(); ++v) {
    const int i = PositionOf(datasets[v].channels, channel);
    if (i < 0 || HidesFloor(datasets[v]) || datasets[v].Job().own_streams[i] < 0) continue;
    // A short capture's own variance is uncertain by about a tenth.
    const double share = (residuals[v].noise[i] - 1.1 * explained) / residuals[v].variances[i];
    if (share <= worst) continue;
    worst = share;
    capture = datasets[v].capture;
  }
  if (capture < 0) return;
  record.findings.push_back(
      {finding::kMisfit,
       name,
       fmt::format("in capture {}, {} of the variance comes neither from the chips nor from the "
                   "readout's floor",
                   capture, FormatPercent(worst)),
       "other noise at that node, a stray resonance, or samples that were dropped",
       {},
       worst});
}

}  // namespace

std::vector<double> FindTones(const std::vector<LockedDataset>& datasets,
                              const std::vector<Correlated>& residuals, int channels) {
  const PooledSpectra pooled(datasets, residuals, channels, true);
  std::vector<int> shown = Indices(channels);
  std::erase_if(shown, [&](int channel) { return !pooled.Shows(channel); });
  if (shown.empty()) return {};
  std::vector<Line> lines = FindLines(
      Vector::LinSpaced(pooled.levels.rows(), 0, 0.5 - 1.0 / residuals[0].spectra.segment),
      pooled.levels(Eigen::all, shown), 1 / pooled.averages(shown).minCoeff());
  std::erase_if(lines, [](const Line& line) { return 2 * line.power.maxCoeff() < kFaintestTone; });
  std::stable_sort(lines.begin(), lines.end(),
                   [](const Line& a, const Line& b) { return a.power.sum() > b.power.sum(); });
  std::vector<double> tones;
  for (size_t i = 0; i < std::min(kMostTones, lines.size()); ++i)
    tones.push_back(lines[i].frequency_hz);
  return tones;
}

void ReportReadoutNoise(const std::vector<LockedDataset>& datasets,
                        const std::vector<Correlated>& residuals, const std::vector<double>& tones,
                        Device& device, FitRecord& record) {
  const PooledSpectra pooled(datasets, residuals, device.ChannelCount(), false);
  device.spurs.clear();
  Vector sums = Vector::Zero(device.ChannelCount()), counts = sums, lacking = sums;
  for (size_t v = 0; v < datasets.size(); ++v) {
    const auto samples = static_cast<double>(datasets[v].Job().grid.Samples());
    sums(datasets[v].channels) += samples * residuals[v].offsets;
    counts(datasets[v].channels).array() += samples;
    for (size_t i = 0; i < datasets[v].channels.size(); ++i) {
      // Noise alone gives each tap's error the variance of a sample over their number.
      const Matrix& errors = residuals[v].errors[i];
      lacking[datasets[v].channels[i]] +=
          samples * errors.squaredNorm() -
          static_cast<double>(errors.size()) * residuals[v].noise[static_cast<Index>(i)];
    }
  }
  for (int channel = 0; channel < device.ChannelCount(); ++channel) {
    Readout& readout = device.ReadoutOf(channel);
    if (counts[channel] > 0) readout.offset_v = sums[channel] / counts[channel];
    // A floor that cannot be seen stays as the device states it.
    if (pooled.hidden || !pooled.Shows(channel)) continue;
    const FloorFit fit(pooled.levels.col(channel), pooled.averages[channel],
                       std::max(0.0, lacking[channel] / counts[channel]), tones,
                       device.sample_rate_hz);
    device.SetReadoutFloor(channel, fit.values[0]);
    readout.flicker_hz = fit.values[1] / device.ReadoutFloor(channel);
    record.derived.push_back(
        OfNoiseAlone(device.ChannelName(channel) + ".floor", fit.values[0], fit.sigmas[0]));
    if (readout.flicker_hz > 0)
      record.derived.push_back(OfNoiseAlone(device.ChannelName(channel) + ".flicker",
                                            readout.flicker_hz,
                                            fit.sigmas[1] / device.ReadoutFloor(channel)));
    const double flicker = AddedCovariance(device)(channel, channel) - device.ReadoutFloor(channel);
    CheckUnexplained(datasets, residuals, channel, device.ChannelName(channel),
                     fit.flat_share * fit.values[0] + flicker, record);
  }
  ReportSpurs(datasets, residuals, tones, device, record);
}

}  // namespace spu
