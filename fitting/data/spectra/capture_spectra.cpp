#include "fitting/data/spectra/capture_spectra.h"

#include "fitting/data/spectra/distortion.h"
#include "fitting/data/spectra/welch_estimate.h"
#include "spu/readout/rounding.h"
#include "spu/signal/streams.h"

namespace spu {
namespace {

/// From a value for each column of a capture to one for each channel.
template <typename Value>
void SpreadOverChannels(const std::vector<int>& channels, int count, std::vector<Value>& values) {
  if (channels.empty() || values.empty()) return;
  std::vector<Value> spread(count);
  for (size_t column = 0; column < channels.size(); ++column)
    spread[channels[column]] = std::move(values[column]);
  values = std::move(spread);
}

void MeasureSpectra(const Run& run, const Instruments& instruments, int segment,
                    CaptureSpectra& measured) {
  const Capture& capture = run.captures[measured.index];
  if (instruments.has_chips && instruments.volts_per_code > 0) {
    const Matrix volts = FirstVolts(capture.stream, 1 << 15);
    for (Index cell = 0; cell < volts.rows(); ++cell) {
      // A scope's capture may be finer than the board's own ADC.
      const double code = std::min(instruments.volts_per_code, measured.moments[cell].step);
      measured.lumped_rounding.push_back(code * code / 12 *
                                         Lumpiness(volts.row(cell).transpose() / code));
    }
  }
  std::vector<double> means;
  means.reserve(measured.moments.size());
  for (const ChannelMoments& channel : measured.moments) means.push_back(channel.mean);
  measured.spectra =
      Welch(capture.stream, run.sample_rate_hz, WelchEstimate::For(segment).Options(means));
  if (!instruments.has_chips) AllowForSlowSignals(measured);
}

/// The pairs of a capture's columns within each group, as places among all its cross spectra.
std::vector<Index> PairsWithin(const CaptureSpectra& capture,
                               const std::vector<std::vector<int>>& groups) {
  std::vector<Index> pairs;
  for (const std::vector<int>& group : groups) {
    const std::vector<int> read = ThoseRead(capture.channels, group);
    for (const int a : read) {
      for (const int b : read)
        pairs.push_back(ColumnOf(capture.channels, a) * capture.spectra.power.cols() +
                        ColumnOf(capture.channels, b));
    }
  }
  std::sort(pairs.begin(), pairs.end());
  pairs.erase(std::unique(pairs.begin(), pairs.end()), pairs.end());
  return pairs;
}

}  // namespace

void CaptureSpectra::KeepOnlyWithin(const std::vector<std::vector<int>>& groups) {
  const std::vector<Index> pairs = PairsWithin(*this, groups);
  cross_columns.assign(spectra.cross.cols(), -1);
  for (int column = 0; column < std::ssize(pairs); ++column) cross_columns[pairs[column]] = column;
  spectra.cross = spectra.cross(Eigen::all, pairs).eval();
}

bool CaptureSpectra::HasAllWithin(const std::vector<std::vector<int>>& groups) const {
  const std::vector<Index> pairs = PairsWithin(*this, groups);
  return cross_columns.empty() || std::all_of(pairs.begin(), pairs.end(),
                                              [&](Index pair) { return cross_columns[pair] >= 0; });
}

int SegmentFor(const State& state, const Setting& setting, int64_t samples, bool coherent) {
  return WelchEstimate::SegmentFor(
      state.system->DecaySamples(state.values, setting, coherent).value_or(0), samples);
}

CaptureSpectra MeasureCapture(const Run& run, int index, const Instruments& instruments,
                              int segment) {
  const Capture& capture = run.captures[index];
  CaptureSpectra measured{index,
                          capture.setting,
                          capture.samples,
                          capture.integrator.steps_per_sample,
                          MeasureMoments(capture.stream, capture.samples),
                          {}};
  if (const int64_t period = instruments.period_samples; period > 0 && period < capture.samples) {
    measured.fresh_share = static_cast<double>(period) / static_cast<double>(capture.samples);
  }
  if (segment > 0) MeasureSpectra(run, instruments, segment, measured);
  measured.channels = capture.channels;
  SpreadOverChannels(capture.channels, instruments.ChannelCount(), measured.moments);
  SpreadOverChannels(capture.channels, instruments.ChannelCount(), measured.lumped_rounding);
  return measured;
}

}  // namespace spu
