#include "spu/readout/readout.h"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "spu/base/connected_sets.h"
#include "spu/base/indices.h"
#include "spu/board/parameter.h"
#include "spu/circuit/instants.h"

namespace spu {
namespace {

using Kind = Parameter::Kind;

Dual TimeConstant(const Dual& corner_hz) {
  return corner_hz.value == 0 ? 0 : 1 / (2 * std::numbers::pi * corner_hz);
}

/// The voltages that reach a channel: its own, and what leaks in from the others.
std::vector<Control> InputsOf(const Device& device, const std::vector<int>& channels,
                              const std::vector<Output>& probed, size_t position) {
  std::vector<Control> inputs = {{probed[position].plus, probed[position].minus, -1, 1}};
  for (int index = 0; index < std::ssize(device.crosstalk); ++index) {
    const Crosstalk& leak = device.crosstalk[index];
    if (leak.to != channels[position] || leak.share == 0) continue;
    const int from = PositionOf(channels, leak.from);
    if (from < 0) continue;
    inputs.push_back({probed[from].plus, probed[from].minus, -1,
                      Parameter{Kind::kCrosstalk, index}.AsDual(device)});
  }
  return inputs;
}

}  // namespace

std::vector<std::vector<int>> IndependentChannels(const Device& device, const Setting& setting) {
  if (device.circuit) return {Indices(device.ChannelCount())};
  std::vector<std::pair<int, int>> links;
  for (const std::vector<int>& cells : CoupledGroups(device, setting)) {
    for (const int cell : cells) links.emplace_back(cells[0], cell);
  }
  for (const Crosstalk& leak : device.crosstalk) {
    if (leak.share != 0) links.emplace_back(leak.from, leak.to);
  }
  return ConnectedSets(device.CellCount(), links);
}

Model ObservedModel(const Device& device, const Setting& setting, const std::vector<int>& channels,
                    const std::vector<int>& unread) {
  std::vector<int> all = channels;
  all.insert(all.end(), unread.begin(), unread.end());
  Model model = ModelOf(device, setting, all);
  const std::vector<Output> probed = model.outputs;
  model.outputs.resize(channels.size());
  for (size_t i = 0; i < channels.size(); ++i) {
    const auto value = [&](Kind kind) { return Parameter{kind, channels[i]}.AsDual(device); };
    Output& output = model.outputs[i];
    const Stage first{InputsOf(device, all, probed, i), TimeConstant(value(Kind::kBandwidth))};
    const Dual blocking = TimeConstant(value(Kind::kAcCoupling));
    if (first.inputs.size() > 1 || first.seconds.value != 0 || blocking.value != 0)
      output = {model.AddStage(first), {}};
    // AC coupling takes off the part that a pole would pass.
    if (blocking.value != 0) output.minus = model.AddStage({{{output.plus, {}, -1, 1}}, blocking});
    output.gain = value(Kind::kGain);
    output.delay_s = value(Kind::kDelay);
  }
  return model;
}

Model ObservedModel(const Device& device, const Setting& setting) {
  setting.ValidateFor(device);
  return ObservedModel(device, setting, Indices(device.ChannelCount()));
}

Matrix ReadCovariance(const Device& device, const Setting& setting,
                      const std::vector<int>& channels) {
  Model model = ObservedModel(device, setting, channels);
  for (Output& output : model.outputs) output.gain = 1;
  return VoltageCovariance(model);
}

Matrix ReadCovariance(const Device& device, const Setting& setting) {
  setting.ValidateFor(device);
  Matrix covariance = Matrix::Zero(device.ChannelCount(), device.ChannelCount());
  for (const std::vector<int>& channels : IndependentChannels(device, setting))
    covariance(channels, channels) = ReadCovariance(device, setting, channels);
  return covariance;
}

double ReadingPerVolt(const Device& device, int channel) { return device.ReadoutOf(channel).gain; }

double UnclippedVolts(const Device& device, int channel) {
  const Readout& readout = device.ReadoutOf(channel);
  double range = readout.clip_v > 0 ? readout.clip_v : 1e100;
  if (device.adc) range = std::min(range, device.adc->full_scale_v / 2);
  return (range - std::abs(readout.offset_v)) / readout.gain;
}

}  // namespace spu
