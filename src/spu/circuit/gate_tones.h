#pragma once

#include "spu/circuit/model.h"

/// Behind an AND gate a pin gives g · chip − (1 − g), where g is 1 for a chip that passes. The
/// second term is the gate's own pattern: a mean, and a comb of tones at the multiples of the
/// level, in cycles a chip.
namespace spu {

/// What those tones add to the covariance of a model's outputs; 0 without an AND gate. Sources
/// whose levels are equal, or are both simple fractions, have tones in common. Their accumulators
/// are taken to start together.
Matrix ToneCovariance(const Model& model);

/// What a device's gate can play of a setting: WithGateLevels. Where an AND gate's levels are free,
/// they also move a little, so that no two sources have a loud tone in common. Then it does not
/// matter how their accumulators stand to each other.
Setting WithPlayableLevels(const Device& device, Setting setting, bool down = false);

/// The level that gives a source this share of its full variance, tones included, and the inverse.
double LevelOfPower(const Device& device, double share);
double PowerOfLevel(const Device& device, double level);

}  // namespace spu
