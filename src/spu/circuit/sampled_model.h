#pragma once

#include <optional>
#include <vector>

#include "spu/circuit/predictions.h"
#include "spu/circuit/state_space.h"
#include "spu/linalg/exponential.h"
#include "spu/linalg/lyapunov.h"

namespace spu {

/// A stationary process x' = transition · x + w, read as y = output · x, with Cov x = covariance.
struct SampledProcess {
  Matrix transition;
  Matrix covariance;
  Matrix output;

  /// Cov w.
  Matrix Noise() const;
  /// E[y(t + k) y(t)ᵀ] for k from 0 to lags - 1, side by side.
  Matrix Autocovariance(int lags) const;
  /// Autocovariance, and its derivative for each change of the three matrices.
  std::vector<Matrix> AutocovarianceAndDerivatives(
      int lags, const std::vector<SampledProcess>& changes) const;
  /// The samples in which the slowest mode falls to 1/e.
  double DecaySamples() const;
};

/// A circuit's port voltages as the ADC meets them: sampled with no filter, so aliased.
class SampledModel {
 public:
  /// With `trapezoid_steps`, the process that the trapezoid rule makes in that many steps a sample.
  /// It must be a multiple of the chips in a sample.
  explicit SampledModel(const Circuit& circuit, int trapezoid_steps = 0);

  const SampledProcess& Process() const { return process_; }
  /// The derivatives of the process's three matrices by the logarithm of a parameter.
  SampledProcess Derivative(const Parameter& parameter) const;
  /// The output matrix for another quantity.
  Matrix Output(Quantity quantity) const;
  /// With a noise source, x' = transition · x + ChipInputs() · c exactly, where c holds one
  /// sample's gated chips: chip by chip, and within each, port by port.
  Matrix ChipInputs() const;

 private:
  /// Also sets the members that are declared between system_ and step_.
  Matrix BuildDrift(const Circuit& circuit);
  Matrix Widened(const Matrix& of_circuit, const Matrix& of_currents) const;
  SampledProcess Propagate(const Matrix* d_step, int louder_port) const;

  std::vector<Port> ports_;
  Network network_;
  StateSpace system_;
  Index states_ = 0;
  int chips_ = 0;  ///< In a sample; 0 for white noise.
  /// Per step: a sample for white noise, else a chip. With chips it also spans the filters'
  /// currents, which are states, and after them the chips, which stand still.
  Matrix drift_;
  double step_s_ = 0;
  Vector current_unit_;  ///< Amperes in one unit of a filter's state.
  Vector chip_size_;     ///< A chip in those units.
  Matrix passed_;        ///< Ports × chips: how often the gate passes that chip of a sample.
  Matrix voltage_;       ///< Of every node.
  Exponential step_;
  std::optional<LyapunovSolver> continuous_;
  std::optional<DiscreteLyapunovSolver> discrete_;
  SampledProcess process_;
};

/// VoltageCovariance for the ports of a circuit.
Matrix VoltageCovariance(const Circuit& circuit);

}  // namespace spu
