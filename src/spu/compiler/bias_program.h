#pragma once

#include "spu/circuit/setting_space.h"
#include "spu/compiler/compiler.h"

namespace spu::compiler {

/// One setting of a circuit in which the probes' mean answers the biases as x does b in A x = b.
struct BiasProgram {
  /// With each bias that is used at the middle of its range.
  Setting setting;
  /// For each variable: its probe, and the bias that drives it.
  std::vector<int> probes;
  std::vector<Knob> biases;
  /// A bias moves by this times its entry of b. An entry of x is that times its probe's change.
  Vector bias_gain, probe_gain;
  /// Probes × biases: the model's readings for a change of 1 in each bias.
  Matrix response;
};

/// For a symmetric positive definite matrix. Throws InputError unless the circuit has a bias and a
/// probe for each row.
BiasProgram CompileForMean(const Device& circuit, const Matrix& matrix,
                           const CompileOptions& options);

}  // namespace spu::compiler
