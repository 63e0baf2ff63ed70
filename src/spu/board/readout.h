#pragma once

namespace spu {

/// What a channel does to its voltage ahead of the ADC: gain · V + offset + noise.
struct Readout {
  double gain = 1;
  double offset_v = 0;
  double noise_v = 0;  ///< rms, white.
  double clip_v = 0;   ///< The amplifier's swing is ± this; 0 if only the ADC's range limits it.
  /// The corner of one pole ahead of all the rest; 0 for none.
  double bandwidth_hz = 0;

  bool operator==(const Readout&) const = default;
};

}  // namespace spu
