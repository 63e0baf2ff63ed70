#pragma once

#include "spu/netlist/expand.h"

namespace spu {

/// The constant sources whose levels are formulas, by name, with the parameters of those formulas.
using SetLevels = std::map<std::string, std::set<std::string>>;

/// What an expansion knows beside its network.
struct Expansion {
  const Overrides& overrides;
  const SetLevels& set_levels;
  double kelvin = 0;
  /// Where named values are listed, or null.
  std::vector<NamedValue>* values = nullptr;
};

/// Makes a resistor of each switch that such sources hold open or closed.
void SettleSwitches(const Expansion& expansion, Network& network);

}  // namespace spu
