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

  /// How many bits its code has. Only a control with four or more values, all of them whole and
  /// none negative, has a code. For any other this is 0.
  int Bits() const;
  /// The value that it has when a setting asks for this one.
  double Acts(double asked) const;
  void Mend() {
    stuck.reset();
    stuck_bit.reset();
  }
};

/// What a real coil or capacitor has, and its card leaves out; 0 where absent.
struct PartLosses {
  std::string part;
  double series_ohm = 0;
  /// Loss that rises with frequency, as tan δ, which is 1 / Q.
  double loss_angle = 0;
  double parallel_f = 0;

  bool Absent() const { return series_ohm == 0 && loss_angle == 0 && parallel_f == 0; }
};

/// Capacitance from a node of the top level to ground.
struct Stray {
  std::string node;
  double capacitance_f = 0;
};

/// A multi-bit part, such as a digital potentiometer, whose steps are not all alike.
struct UnevenSteps {
  /// The parameter that hands the part its code, such as "X1.code", or else the control itself.
  std::string part;
  std::string control;
  /// The codes that have been measured, and by how many steps the part is off at each.
  std::vector<double> codes, errors;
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
  std::vector<PartLosses> losses;
  std::vector<Stray> strays;
  std::vector<UnevenSteps> steps;
};

}  // namespace spu
