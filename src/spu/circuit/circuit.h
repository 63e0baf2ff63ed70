#pragma once

#include <string>
#include <vector>

#include "spu/board/parameter.h"
#include "spu/board/setting.h"

namespace spu {

/// A value given to a part, and the device's parameter that it is proportional to, if any.
struct PartValue {
  std::string name;
  double value = 0;
  Parameter source;
};

/// One line of a netlist.
struct Part {
  enum class Kind { kResistor, kCapacitor, kInductor, kLibrary, kUser };
  Kind kind = Kind::kLibrary;
  /// Unique in the circuit; without SPICE's leading letter.
  std::string name;
  /// For kLibrary, a subcircuit of netlists/spukit.lib; for kUser, one of the device's models.
  std::string subcircuit;
  /// Net names. "0" is ground.
  std::vector<std::string> pins;
  std::vector<PartValue> values;
};

/// A cell or a coupler.
struct Section {
  std::string title;
  std::vector<Part> parts;
};

/// A cell's node, where its noise goes in and its voltage is read.
struct Port {
  int cell = 0;
  std::string net;
  double kappa0_a2_per_hz = 0;
  double level = 1;  ///< The setting's noise level.
};

/// A board in one setting. Netlists and the native model both derive from it.
struct Circuit {
  std::vector<Port> ports;
  std::vector<Section> sections;
  std::optional<NoiseSource> noise_source;
  std::vector<PartModel> models;
  double sample_rate_hz = 0;
  int chips_per_sample = 1;
};

/// The whole board.
Circuit Elaborate(const Device& device, const Setting& setting);

/// Only `cells`, which must be one or more of the setting's CoupledGroups, with all that loads
/// them.
Circuit Elaborate(const Device& device, const Setting& setting, const std::vector<int>& cells);

}  // namespace spu
