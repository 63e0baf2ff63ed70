#pragma once

#include <vector>

namespace spu {

/// What a channel does to its voltage ahead of the ADC: gain · V + offset + noise.
struct Readout {
  double gain = 1;
  double offset_v = 0;
  double noise_v = 0;  ///< rms, white.
  double clip_v = 0;   ///< The amplifier's swing is ± this; 0 if only the ADC's range limits it.
  /// The corner of one pole ahead of all the rest; 0 for none.
  double bandwidth_hz = 0;
  /// The corner below which AC coupling cuts the signal; 0 for none.
  double ac_coupling_hz = 0;
  /// How late the ADC samples, or if negative how early. It counts from the end of a chip, and
  /// without chips only the differences between channels, which are their skew, have any effect.
  double delay_s = 0;
  /// The probe's resistance and capacitance, which load what it measures; 0 for none.
  double load_ohm = 0;
  double load_f = 0;
  /// The frequency at which the channel's 1/f noise is as strong as its white floor; 0 for none.
  double flicker_hz = 0;

  bool operator==(const Readout&) const = default;
};

/// A share of one channel's voltage that leaks into another, ahead of that one's pole and gain.
struct Crosstalk {
  int from = 0;
  int to = 0;
  double share = 0;
};

/// A tone that the channels pick up, such as a regulator's.
struct Spur {
  double frequency_hz = 0;
  /// The peak value in each channel.
  std::vector<double> amplitude_v;
  /// Of each channel against the others; empty if all are in phase.
  std::vector<double> phase_deg;
};

}  // namespace spu
