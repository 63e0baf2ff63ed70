#pragma once

#include <map>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "spu/board/readout.h"

namespace spu {

/// A SPICE netlist that has been read. It never changes, so copies of a circuit share it.
class Netlist;

/// One channel of the data: the voltage of a node, against ground or a second node.
struct Probe {
  std::string node;
  std::string against = "0";
  Readout readout;
};

/// A V or I source of the netlist that makes noise.
struct NoisySource {
  std::string name;
  /// One-sided, in V/√Hz or A/√Hz. It is 0 while it is unknown, and a fit then finds it.
  double density = 0;
  /// The power goes as (f / 1 kHz) to this power.
  double slope = 0;
  /// Whether a setting may scale its power.
  bool adjustable = false;
  /// Whether it plays the chips of the device's noise_source, and not Gaussian noise.
  bool fpga = false;
};

/// A .param that a setting picks, with the values that it may have.
struct CircuitControl {
  std::string name;
  std::vector<double> values;
  /// The value that a broken control has, whatever a setting asks.
  std::optional<double> stuck;
  /// A bit of its code that stays at one level, counted from 0.
  struct StuckBit {
    int bit = 0;
    bool high = false;
  };
  std::optional<StuckBit> stuck_bit;

  /// The bits of its code, if its values are over three whole numbers from 0 on; or else 0.
  int Bits() const;
  /// The value that it has when a setting asks for this one.
  double Acts(double asked) const;
  void Mend() {
    stuck.reset();
    stuck_bit.reset();
  }
};

/// A user's netlist, and what a netlist cannot say. Names are the netlist's, in any letter case.
struct Circuit {
  std::shared_ptr<const Netlist> netlist;
  /// In the order of the data's channels.
  std::vector<Probe> probes;
  std::vector<NoisySource> sources;
  std::vector<CircuitControl> controls;
  /// What a fit finds, unless it is told otherwise.
  std::vector<std::string> free;
  /// ± fractions, by a value's name or by its kind: "resistance", "capacitance", "inductance",
  /// "coupling", "gain" or "parameter". For "density" it is a factor. The allowances of the bench
  /// are here too, each in the unit of its value.
  std::map<std::string, double> tolerances;
  /// Elements and parameters whose values replace the netlist's, such as those that were fitted.
  std::vector<std::pair<std::string, double>> values;
};

}  // namespace spu
