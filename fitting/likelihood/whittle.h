#pragma once

#include <optional>
#include <vector>

#include "fitting/likelihood/views.h"
#include "spu/board/parameter.h"
#include "spu/spice/workers.h"

namespace spu {

/// A guess at a board: its values, and the variance that each channel's readout adds, in V².
struct BoardState {
  Device device;
  std::vector<double> floors;

  /// With the floors that the device states.
  static BoardState Of(const Device& device);
};

/// The parameters that a view's spectra depend on, among the cells' and couplers' own and `extras`.
std::vector<Parameter> ParametersOf(const Device& device, const View& view,
                                    const std::vector<Parameter>& extras);

/// The packed spectra that a view should show, and after them their derivatives by the logarithm of
/// each parameter. With `spice`, ngspice is the model, and derivatives are differences.
std::vector<Matrix> ModelSpectra(const BoardState& state, const View& view,
                                 const std::vector<Parameter>& parameters = {},
                                 SpiceWorkers* spice = nullptr);

/// One view's part of the Whittle likelihood: weight · Σ over bins of tr(S⁻¹ Ŝ) − log det(S⁻¹ Ŝ) −
/// n.
struct WhittleTerm {
  /// Half the deviance.
  double cost = 0;
  /// S^(−1/2) Ŝ S^(−1/2) − I, packed.
  Matrix residuals;
  /// By the logarithm of each parameter, then by each cell's floor.
  Vector gradient;
  Matrix information;
};

/// `spectra` is from ModelSpectra. Nothing if they are not positive definite.
std::optional<WhittleTerm> Whittle(const View& view, const std::vector<Matrix>& spectra,
                                   bool with_derivatives);

/// The cost alone; infinite for a state that cannot be modelled.
double WhittleCost(const BoardState& state, const View& view);

}  // namespace spu
