#include "spu/readout/digitizer.h"

#include <algorithm>
#include <limits>

namespace spu {

ChannelDigitizer DigitizerOf(const Device& device, int channel) {
  const Readout& readout = device.ReadoutOf(channel);
  const double unit = device.adc ? device.adc->VoltsPerCode() : 1;
  const double swing =
      readout.clip_v > 0 ? readout.clip_v / unit : std::numeric_limits<float>::max();
  ChannelDigitizer stages{1 / unit, readout.offset_v / unit, readout.noise_v / unit, -swing, swing};
  if (device.adc) {
    stages.lowest = std::max<double>(stages.lowest, device.adc->LowestCode());
    stages.highest = std::min<double>(stages.highest, device.adc->HighestCode());
  }
  return stages;
}

Digitizer::Digitizer(const Device& device)
    : adc_(device.adc), keeps_doubles_(device.circuit.has_value()) {
  for (int channel = 0; channel < device.ChannelCount(); ++channel)
    channels_.push_back(DigitizerOf(device, channel));
}

void Digitizer::Pass(const Eigen::Ref<const Matrix>& volts, Matrix normals,
                     const SampleSink& sink) const {
  Matrix& values = normals;
  for (Index i = 0; i < volts.rows(); ++i) {
    const ChannelDigitizer& channel = channels_[i];
    values.row(i) = (channel.per_volt * volts.row(i).array() + channel.offset +
                     channel.noise * values.row(i).array())
                        .max(channel.lowest)
                        .min(channel.highest);
  }
  const auto channels = static_cast<int>(volts.rows());
  if (adc_) {
    const Eigen::MatrixX<int16_t> codes = values.array().rint().cast<int16_t>();
    sink({std::span(codes.data(), codes.size()), channels, adc_->VoltsPerCode()});
  } else if (keeps_doubles_) {
    sink({std::span<const double>(values.data(), values.size()), channels});
  } else {
    const Eigen::MatrixXf floats = values.cast<float>();
    sink({std::span(floats.data(), floats.size()), channels});
  }
}

}  // namespace spu
