#pragma once

#include "spu/circuit/network.h"

namespace spu {

/// x' = drift · x + injection · i and v = voltage · x + feedthrough · i, for currents i into the
/// nodes and node voltages v. |x|²/2 is the stored energy in joules, and no state is redundant.
struct StateSpace {
  Matrix drift;
  Matrix injection;
  Matrix voltage;
  Matrix feedthrough;
  /// Differences of rows of flux · x are the fluxes of the inductors between those nodes.
  Matrix flux;
};

/// Throws InputError if the network has a user's subcircuit.
StateSpace Reduce(const Network& network);

}  // namespace spu
