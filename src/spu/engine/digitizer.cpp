#include "spu/engine/digitizer.h"

#include <algorithm>
#include <limits>

#include "spu/engine/normals.h"

namespace spu {

ChannelReadout ReadoutOf(const Device& device, int cell) {
  const Readout& readout = device.cells[cell].readout;
  const double unit = device.adc ? device.adc->VoltsPerCode() : 1;
  const double swing =
      readout.clip_v > 0 ? readout.clip_v / unit : std::numeric_limits<float>::max();
  ChannelReadout channel{readout.gain / unit, readout.offset_v / unit, readout.noise_v / unit,
                         -swing, swing};
  if (device.adc) {
    channel.lowest = std::max<double>(channel.lowest, device.adc->LowestCode());
    channel.highest = std::min<double>(channel.highest, device.adc->HighestCode());
  }
  return channel;
}

Digitizer::Digitizer(const Device& device, uint64_t seed, uint64_t stream)
    : adc_(device.adc), key_{seed, Purpose::kReadout, stream} {
  for (int cell = 0; cell < device.CellCount(); ++cell)
    channels_.push_back(ReadoutOf(device, cell));
}

void Digitizer::Pass(const Eigen::Ref<const Matrix>& volts, int64_t first,
                     const SampleSink& sink) const {
  Matrix values(volts.rows(), volts.cols());
  FillNormals(key_, first, std::span(values.data(), values.size()));
  for (Index cell = 0; cell < volts.rows(); ++cell) {
    const ChannelReadout& channel = channels_[cell];
    values.row(cell) = (channel.per_volt * volts.row(cell).array() + channel.offset +
                        channel.noise * values.row(cell).array())
                           .max(channel.lowest)
                           .min(channel.highest);
  }
  const auto cells = static_cast<int>(volts.rows());
  if (adc_) {
    const Eigen::MatrixX<int16_t> codes = values.array().rint().cast<int16_t>();
    sink({std::span(codes.data(), codes.size()), cells, adc_->VoltsPerCode()});
  } else {
    const Eigen::MatrixXf floats = values.cast<float>();
    sink({std::span(floats.data(), floats.size()), cells});
  }
}

}  // namespace spu
