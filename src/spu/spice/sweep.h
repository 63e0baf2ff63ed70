#pragma once

#include <vector>

#include "spu/circuit/circuit.h"
#include "spu/linalg/matrix.h"
#include "spu/spice/workers.h"

namespace spu {

/// A circuit's impedance matrix at frequencies that are even in their logarithm.
struct ImpedanceSweep {
  Vector frequency_hz;
  /// A column for each frequency, which holds its ports × ports matrix.
  ComplexMatrix impedance;
};

/// By ngspice's .ac, about the circuit's operating point at rest.
ImpedanceSweep SweepImpedance(SpiceWorkers& workers, const Circuit& circuit, double first_hz,
                              double last_hz, int per_decade);

/// What SampledProcess::Autocovariance gives for a circuit, but from ngspice's .ac, folded for
/// aliasing. `lags` is a power of two, and at least 12 times the slowest decay in samples.
Matrix SpiceAutocovariance(SpiceWorkers& workers, const Circuit& circuit, int lags,
                           int trapezoid_steps);

}  // namespace spu
