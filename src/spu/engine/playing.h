#pragma once

#include "spu/base/random.h"
#include "spu/circuit/model.h"
#include "spu/engine/chips.h"
#include "spu/readout/digitizer.h"
#include "spu/readout/pickup.h"

/// What the native engine and ngspice share.
namespace spu {

/// Throws InputError unless the device is valid, and says all that a simulator needs to know.
/// Warns of what is assumed for it.
void CheckPlayable(const Device& device);

/// The ObservedModel of some channels, with a bandwidth for each probe that needs one.
Model PlayedModel(const Device& device, const Setting& setting, const std::vector<int>& channels);

/// The chips of every source in the setting's order, for a device with a noise source.
ChipSource ChipsOf(const Device& device, const Setting& setting, uint64_t seed, uint64_t stream);

/// Digitizes one capture's voltages, with noise that depends only on the seed and the sample.
class SeededDigitizer {
 public:
  SeededDigitizer(const Device& device, uint64_t seed, uint64_t stream)
      : digitizer_(device),
        key_{seed, Purpose::kReadout, stream},
        pickup_key_{seed, Purpose::kPickup, stream},
        pickup_(device, pickup_key_) {}

  /// `volts` holds the capture's next samples, one to a column.
  void Pass(Matrix volts, const SampleSink& sink);

 private:
  Digitizer digitizer_;
  StreamKey key_, pickup_key_;
  Pickup pickup_;
  int64_t passed_ = 0;
};

}  // namespace spu
