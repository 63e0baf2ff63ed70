#pragma once

#include <string>

#include "spu/board/device.h"

/// What a circuit's controls do to its netlist.
namespace spu {

/// The value that the netlist itself gives a control.
double NetlistValue(const Device& circuit, const std::string& control);

/// Whether a control changes the levels of constant sources and nothing else, as a DAC does.
bool SetsOnlySources(const Device& circuit, const CircuitControl& control);

}  // namespace spu
