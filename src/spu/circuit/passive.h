#pragma once

#include "spu/linalg/matrix.h"
#include "spu/netlist/network.h"

/// The state space of a network of R, L, C and K alone. Such a network tells by its wiring which of
/// its voltages and currents are states, so this is exact, and quick enough for plans and the
/// compiler, which try thousands of settings. active.h has the general method.
namespace spu {

/// The admittance between nodes is s · capacitance + conductance + inverse_inductance / s.
struct NodalMatrices {
  Matrix capacitance;
  Matrix conductance;
  Matrix inverse_inductance;
};

NodalMatrices Stamp(const Network& network);
NodalMatrices StampDerivative(const Network& network, ParameterKey parameter);

/// x' = drift · x + injection · i and v = voltage · x + feedthrough · i, for currents i into the
/// nodes and node voltages v. |x|²/2 is the stored energy in joules, and no state is redundant.
struct PassiveSystem {
  Matrix drift;
  Matrix injection;
  Matrix voltage;
  Matrix feedthrough;
  /// Differences of rows of flux · x are the fluxes of the inductors between those nodes.
  Matrix flux;
};

PassiveSystem ReducePassive(const Network& network);

/// The row of `of_nodes` for one terminal, less that for another.
Eigen::RowVectorXd Across(const Matrix& of_nodes, Terminal plus, Terminal minus);

}  // namespace spu
