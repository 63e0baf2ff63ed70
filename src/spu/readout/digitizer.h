#pragma once

#include <vector>

#include "spu/board/device.h"
#include "spu/board/samples.h"
#include "spu/linalg/matrix.h"

namespace spu {

/// The last stages of one channel, in units of the values that are saved: codes, or volts without
/// an ADC.
struct ChannelDigitizer {
  double per_volt, offset, noise, lowest, highest;
};
ChannelDigitizer DigitizerOf(const Device& device, int channel);

/// The readout's stages after the model's outputs: offset, noise, clipping and rounding.
class Digitizer {
 public:
  explicit Digitizer(const Device& device);
  /// `volts` holds one sample to a column, and `normals` as many standard normals.
  void Pass(const Eigen::Ref<const Matrix>& volts, Matrix normals, const SampleSink& sink) const;

 private:
  std::vector<ChannelDigitizer> channels_;
  std::optional<Adc> adc_;
  /// A circuit may have microvolts of noise on volts of bias, which single precision would lose.
  bool keeps_doubles_;
};

}  // namespace spu
