#pragma once

#include <string>

#include "spu/circuit/circuit.h"

namespace spu {

/// The fewest cards that give a circuit's port voltages exactly: parts in parallel are merged, idle
/// windings left out, and one inverter serves all ideal transformers on a node. Port k is the net
/// `prefix` + k. Users' subcircuits are used but not defined.
std::string LeanCards(const Circuit& circuit, const std::string& prefix);

/// A whole deck for a transient, in which the external source "i" + k drives port k, the net "p" +
/// k.
std::string TransientDeck(const Circuit& circuit);

/// A whole deck with a copy of the circuit for each port. Net "c" + j + "p" + k has the voltage of
/// port k for one ampere into port j.
std::string ImpedanceDeck(const Circuit& circuit);

}  // namespace spu
