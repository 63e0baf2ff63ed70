#pragma once

#include "spu/circuit/predictions.h"
#include "spu/circuit/sampled_model.h"

namespace spu {

/// The output matrix that gives a quantity of every channel, from the states of the whole device's
/// model. Throws InputError for any but the voltage, unless the device is a board of built-in
/// parts.
Matrix OutputOf(Quantity quantity, const Device& device, const Model& model,
                const SampledModel& sampled);

}  // namespace spu
