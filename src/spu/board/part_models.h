#pragma once

#include <memory>

#include "spu/base/path.h"
#include "spu/board/device.h"
#include "spu/netlist/netlist.h"

/// The users' subcircuits that stand for a board's parts.
namespace spu {

/// The model's subcircuit, read once for each text. Throws InputError if it cannot be read, or
/// lacks the pins or the parameters that its role needs.
std::shared_ptr<const Netlist> NetlistOf(const PartModel& model);

/// Sets a model's text from a file, with all that the file includes, and checks it there, so that
/// an error can name the file.
void LoadModelText(const Path& path, PartModel& model);

}  // namespace spu
