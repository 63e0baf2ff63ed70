#pragma once

#include <vector>

#include "spu/circuit/model.h"

/// The one readout. A channel's voltage passes these stages in order: its pole, its gain, an
/// offset, white noise, clipping and rounding. The linear stages are added to the model as more
/// circuit, so every engine and fit has them. digitizer.h has the rest.
namespace spu {

/// The sets of channels that share no noise in a setting, each rising.
std::vector<std::vector<int>> IndependentChannels(const Device& device, const Setting& setting);

/// ModelOf, with the readout's linear stages. `channels` are one or more of those sets, or any of
/// a circuit's channels.
Model ObservedModel(const Device& device, const Setting& setting, const std::vector<int>& channels);

/// The same for all channels. Throws InputError if the device has no such setting.
Model ObservedModel(const Device& device, const Setting& setting);

/// What a channel reads for one volt, at low frequency.
double ReadingPerVolt(const Device& device, int channel);

/// The most volts, of either sign, that a channel reads without clipping.
double UnclippedVolts(const Device& device, int channel);

}  // namespace spu
