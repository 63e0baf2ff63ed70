#pragma once

#include "spu/board/parameter.h"
#include "spu/netlist/lossy_part.h"

/// The losses and the strays that any netlist may lack.
namespace spu {

/// Lists each coil and capacitor among the circuit's losses, and each node of its top level among
/// its strays, with 0 for what it does not state. The insides of a library's model are left out,
/// and so is a probe's node, whose stray is that probe's load.
void ListLosses(Device& circuit);

/// The coil or the capacitor of one of the circuit's losses, in ohms at a frequency.
double ReactanceOf(const Device& circuit, int index, double hz);
bool IsCoil(const PartLosses& losses);

/// One of those, with its derivatives.
LossyPart::Losses LossesOf(const Device& circuit, int index);
/// The element that it belongs to, or -1 if a setting has taken that out of the network.
int LossyElement(const Network& network, const PartLosses& losses);

/// Adds them all to the circuit's expanded netlist.
void AddLossesAndStrays(const Device& circuit, Network& network);

/// Throws InputError, naming the entry, unless each belongs to a part or a node of the netlist.
void ValidateLosses(const Device& circuit, const Network& network);

}  // namespace spu
