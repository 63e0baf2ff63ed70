#include "fitting/data/spectra/capture_spectra.h"

#include "fitting/data/spectra/distortion.h"
#include "fitting/data/spectra/welch_estimate.h"
#include "spu/readout/rounding.h"
#include "spu/signal/streams.h"

namespace spu {
namespace {

void MeasureLumps(const Capture& capture, const Instruments& instruments,
                  CaptureSpectra& measured) {
  const Matrix volts = FirstVolts(capture.stream, 1 << 15);
  measured.lumped_rounding.resize(measured.moments.size());
  for (Index column = 0; column < volts.rows(); ++column) {
    const int channel = measured.ChannelAt(column);
    // A scope's capture may be finer than the board's own ADC.
    const double code = std::min(instruments.volts_per_code, measured.moments[channel].step);
    measured.lumped_rounding[channel] =
        code * code / 12 * Lumpiness(volts.row(column).transpose() / code);
  }
}

/// Of those of a group's channels that the capture reads.
std::vector<int> ColumnsOf(const CaptureSpectra& capture, const std::vector<int>& group) {
  std::vector<int> columns = ThoseRead(capture.channels, group);
  for (int& column : columns) column = ColumnOf(capture.channels, column);
  return columns;
}

}  // namespace

bool CaptureSpectra::HasAllWithin(const std::vector<std::vector<int>>& groups) const {
  return std::ranges::all_of(groups, [&](const std::vector<int>& group) {
    const std::vector<int> columns = ColumnsOf(*this, group);
    for (const int i : columns) {
      for (const int j : columns) {
        if (spectra.CrossColumn(i, j) < 0) return false;
      }
    }
    return true;
  });
}

int SegmentFor(const State& state, const Setting& setting, int64_t samples, bool coherent) {
  const std::optional<Vector> decays = state.system->DecaySamples(state.values, setting, coherent);
  return WelchEstimate::SegmentFor(decays ? decays->maxCoeff() : 0, samples);
}

CaptureSpectra MeasureCapture(const Run& run, int index, const Instruments& instruments,
                              int segment) {
  const Capture& capture = run.captures[index];
  CaptureSpectra measured{index, capture.setting, capture.samples,
                          capture.integrator.steps_per_sample};
  measured.channels = capture.channels;
  std::vector<ChannelMoments> moments = MeasureMoments(capture.stream, capture.samples);
  measured.moments.resize(capture.channels.empty() ? moments.size() : instruments.ChannelCount());
  for (Index column = 0; column < std::ssize(moments); ++column)
    measured.moments[measured.ChannelAt(column)] = std::move(moments[column]);
  if (const int64_t period = instruments.period_samples; period > 0 && period < capture.samples) {
    measured.fresh_share = static_cast<double>(period) / static_cast<double>(capture.samples);
  }
  if (segment > 0) MeasureSpectra(run, instruments, segment, {}, measured);
  return measured;
}

void MeasureSpectra(const Run& run, const Instruments& instruments, int segment,
                    const std::vector<std::vector<int>>& groups, CaptureSpectra& measured) {
  const Capture& capture = run.captures[measured.index];
  if (instruments.has_chips && instruments.volts_per_code > 0 && measured.lumped_rounding.empty())
    MeasureLumps(capture, instruments, measured);
  std::vector<double> means(capture.channels.empty() ? measured.moments.size()
                                                     : capture.channels.size());
  for (Index column = 0; column < std::ssize(means); ++column)
    means[column] = measured.moments[measured.ChannelAt(column)].mean;
  WelchOptions options = WelchEstimate::For(segment).Options(means);
  for (const std::vector<int>& group : groups) options.groups.push_back(ColumnsOf(measured, group));
  measured.spectra = Welch(capture.stream, run.sample_rate_hz, options);
  if (!instruments.has_chips) AllowForSlowSignals(measured);
}

}  // namespace spu
