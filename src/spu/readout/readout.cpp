#include "spu/readout/readout.h"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "spu/base/indices.h"
#include "spu/board/parameter.h"

namespace spu {
namespace {

using Kind = Parameter::Kind;

/// A buffer that loads nothing drives a resistor of 1 Ω, which makes no noise, and a capacitor.
void AddPole(const Dual& corner_hz, Model& model, Output& output) {
  Network& network = model.network;
  const Terminal behind = network.AddNode();
  network.elements.push_back(
      {Element::Kind::kCurrent, {}, behind, 0, {{output.plus, output.minus, -1, 1}}});
  network.elements.push_back({Element::Kind::kResistor, behind, {}, 1});
  network.elements.push_back(
      {Element::Kind::kCapacitor, behind, {}, 1 / (2 * std::numbers::pi * corner_hz)});
  output.plus = behind;
  output.minus = {};
  model.passive_board = false;
}

}  // namespace

std::vector<std::vector<int>> IndependentChannels(const Device& device, const Setting& setting) {
  if (device.circuit) return {Indices(device.ChannelCount())};
  return CoupledGroups(device, setting);
}

Model ObservedModel(const Device& device, const Setting& setting,
                    const std::vector<int>& channels) {
  Model model = ModelOf(device, setting, channels);
  for (size_t i = 0; i < channels.size(); ++i) {
    const Dual corner_hz = Parameter{Kind::kBandwidth, channels[i]}.AsDual(device);
    if (corner_hz.value > 0) AddPole(corner_hz, model, model.outputs[i]);
    model.outputs[i].gain = Parameter{Kind::kGain, channels[i]}.AsDual(device);
  }
  return model;
}

Model ObservedModel(const Device& device, const Setting& setting) {
  setting.ValidateFor(device);
  return ObservedModel(device, setting, Indices(device.ChannelCount()));
}

double ReadingPerVolt(const Device& device, int channel) { return device.ReadoutOf(channel).gain; }

double UnclippedVolts(const Device& device, int channel) {
  const Readout& readout = device.ReadoutOf(channel);
  double range = readout.clip_v > 0 ? readout.clip_v : 1e100;
  if (device.adc) range = std::min(range, device.adc->full_scale_v / 2);
  return (range - std::abs(readout.offset_v)) / readout.gain;
}

}  // namespace spu
