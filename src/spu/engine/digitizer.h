#pragma once

#include <array>
#include <vector>

#include "spu/base/random.h"
#include "spu/board/device.h"
#include "spu/board/samples.h"
#include "spu/linalg/matrix.h"

namespace spu {

/// One channel's readout, in units of the values that are saved: codes, or volts without an ADC.
struct ChannelReadout {
  double per_volt, offset, noise, lowest, highest;
};
ChannelReadout ReadoutOf(const Device& device, int cell);

/// A device's readout, for simulators that give exact voltages.
class Digitizer {
 public:
  Digitizer(const Device& device, uint64_t seed, uint64_t stream);
  /// `volts` holds one sample to a column, from sample `first` of the capture on.
  void Pass(const Eigen::Ref<const Matrix>& volts, int64_t first, const SampleSink& sink) const;

 private:
  std::vector<ChannelReadout> channels_;
  std::optional<Adc> adc_;
  StreamKey key_;
};

}  // namespace spu
