#include "spu/circuit/resonance.h"

#include <cmath>
#include <numbers>

#include "spu/circuit/flatten.h"
#include "spu/circuit/passive.h"
#include "spu/linalg/dense.h"

namespace spu {

Resonance ResonanceOf(const Device& device, int cell, int bank) {
  const Cell& values = device.cells[cell];
  const double henries = device.EffectiveInductance(cell), farads = values.capacitance_f[bank];
  double radians = 1 / std::sqrt(henries * farads);
  double damping = 1 / (device.EffectiveResistance(cell) * farads);
  const Parasitics& common = device.parasitics;
  const bool lossy = values.coil_ohm != 0 || values.switch_ohm != Cell().switch_ohm ||
                     common.inductor_ohm != 0 || common.esr_ohm != 0 ||
                     common.bank_loss_angle != 0 || common.coil_loss_angle != 0;
  if (lossy && device.models.empty()) {
    const Network network =
        Flatten(Elaborate(device, Setting::Uncoupled(device, bank), {cell}, false));
    const ComplexVector poles = Eigenvalues(ReducePassive(network).drift);
    // The losses move the lossless cell's two poles only a little.
    const Complex apart = std::sqrt(Complex(damping * damping / 4 - radians * radians));
    Index first = 0, second = 0;
    (poles.array() - (apart - damping / 2)).abs().minCoeff(&first);
    Eigen::ArrayXd distances = (poles.array() + (apart + damping / 2)).abs();
    distances[first] = std::numeric_limits<double>::infinity();
    distances.minCoeff(&second);
    radians = std::sqrt(std::abs(poles[first] * poles[second]));
    damping = -(poles[first] + poles[second]).real();
  }
  return {radians / (2 * std::numbers::pi), radians / damping};
}

}  // namespace spu
