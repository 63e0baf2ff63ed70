#pragma once

#include "fitting/core/dataset.h"
#include "spu/board/run.h"
#include "spu/signal/moments.h"
#include "spu/signal/welch.h"
#include "spu/system/system.h"

namespace spu {

/// All that a fit needs of one capture. Its size does not depend on the capture's length.
struct CaptureSpectra {
  int index = 0;
  Setting setting;
  int64_t samples = 0;
  int trapezoid_steps = 0;
  std::vector<ChannelMoments> moments;
  /// With no averages if the capture is too short.
  Spectra spectra;
  /// The share of the samples that bring new noise: below 1 past a periodic source's period.
  double fresh_share = 1;
  /// For each channel of an LFSR-driven board with an ADC: the variance of its rounding, times its
  /// Lumpiness. Else empty.
  std::vector<double> lumped_rounding;
  /// Bins × channels, in a dataset's units, or empty: what the ADC adds beyond a white floor, and a
  /// loading for what is not known of that.
  Matrix colour, loading;
  /// The channel of each column of `spectra`, `colour` and `loading`; empty for all. The other
  /// lists go by channel, and have zeros for those that were not read.
  std::vector<int> channels;

  int ChannelAt(Index column) const {
    return channels.empty() ? static_cast<int>(column) : channels[column];
  }
  bool Reads(int channel) const { return ColumnOf(channels, channel) >= 0; }
  /// Whether the cross spectra within each of these groups of channels have been taken.
  bool HasAllWithin(const std::vector<std::vector<int>>& groups) const;
};

/// The segment that suits a capture, for a system that knows how long it rings. With `coherent`, it
/// is long enough to see how closely a quiet channel follows a loud one.
int SegmentFor(const State& state, const Setting& setting, int64_t samples, bool coherent);

/// Reads the capture twice: for its means, and for its spectra. A segment of 0 gives no spectra.
CaptureSpectra MeasureCapture(const Run& run, int index, const Instruments& instruments,
                              int segment);

/// Takes its spectra anew. If there are groups of channels, it takes only those within each, as
/// all the cross spectra of a large board are slow to take, and fill gigabytes.
void MeasureSpectra(const Run& run, const Instruments& instruments, int segment,
                    const std::vector<std::vector<int>>& groups, CaptureSpectra& measured);

}  // namespace spu
