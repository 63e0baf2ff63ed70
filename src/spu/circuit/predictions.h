#pragma once

#include "spu/board/setting.h"
#include "spu/linalg/matrix.h"

namespace spu {

/// What can be read from each cell.
enum class Quantity {
  kVoltage,
  kCurrent,  ///< Through the cell's own inductor.
  kFlux,     ///< Of that inductor.
  kCharge,   ///< On all the capacitors at the cell: Q = C V for lossless couplers.
};

/// Covariance of the cells' or the probes' voltages at equilibrium, ahead of the readout, in V².
Matrix VoltageCovariance(const Device& device, const Setting& setting);

/// The Maxwell capacitance matrix in F, as if no capacitor had a resistance in series.
Matrix MaxwellMatrix(const Device& device, const Setting& setting);

}  // namespace spu
