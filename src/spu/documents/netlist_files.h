#pragma once

#include "spu/documents/documents.h"
#include "spu/netlist/netlist.h"

/// From a bare netlist to a circuit.
namespace spu {

/// Reads a deck and its includes, and warns of whatever the user should know about them. If `text`
/// is given, it stands for what the file holds.
std::shared_ptr<const Netlist> ReadNetlist(const Path& path, const std::string& dialect = "",
                                           const std::string& text = "");

/// What LoadNetlist makes of a netlist that has been read. `path` names it.
Device CircuitOf(const Path& path, std::shared_ptr<const Netlist> netlist,
                 const CircuitOptions& options);

/// From "out", "a,b", "V(out)" or "V(a,b)".
Probe ProbeNamed(const std::string& name);

/// Whether a file that is given as a device is a netlist, and not one of spukit's JSON files.
bool IsNetlistFile(const Path& path);

}  // namespace spu
