#pragma once

#include <optional>
#include <string>
#include <vector>

#include "spu/board/setting.h"
#include "spu/netlist/network.h"

/// The one model: noise sources, a network, and the voltages that are read. The engines and the
/// fits' spectra come from this, whether the device is the paper's board or a user's netlist.
/// Every number in it carries its derivatives by the device's parameters.
namespace spu {

struct Source {
  std::string name;
  /// A current that leaves `from` and enters `to`, unless it is a voltage.
  Terminal from, to;
  /// For a voltage, the index of the element that it adds to; else -1.
  int series = -1;
  /// The one-sided density in A²/Hz or V²/Hz, at full level and at 1 kHz.
  Dual power;
  /// The power goes as the frequency to this power.
  Dual slope;
  /// The setting's share of the power.
  double level = 1;
  /// Its place in Setting::noise; -1 for a resistor's thermal noise.
  int index = -1;
  /// Whether it plays the FPGA's chips, and not Gaussian noise.
  bool chips = false;
};

/// A channel: `gain` times the voltage between two terminals.
struct Output {
  Terminal plus, minus;
  Dual gain = 1;
};

struct Model {
  Network network;
  std::vector<Source> sources;
  std::vector<Output> outputs;
  double sample_rate_hz = 0;
  /// For the sources that play chips.
  int chips_per_sample = 1;
  double chip_filter_hz = 0;
  /// Whether it is a board of nothing but R, L, C and K, which has a faster reduction.
  bool passive_board = false;
  /// Whether it is a user's netlist, whose own resistors and semiconductors make noise too.
  bool of_netlist = false;

  /// The sources that play chips, or the others.
  std::vector<Source> Sources(bool chips) const;
  bool HasSlopedSource() const;
};

/// The voltages of some channels, ahead of the readout. On a board, `channels` must be one or more
/// of the setting's CoupledGroups.
Model ModelOf(const Device& device, const Setting& setting, const std::vector<int>& channels);

/// The same for all channels. Throws InputError if the device has no such setting.
Model ModelOf(const Device& device, const Setting& setting);

/// Whether the device has a part that only ngspice can work out, such as a diode.
bool IsNonlinear(const Device& device);

/// Throws InputError, naming the part, if it has.
void RequireNative(const Device& device);
void RequireLinear(const Network& network);

}  // namespace spu
