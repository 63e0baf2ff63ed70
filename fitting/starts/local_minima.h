#pragma once

#include "fitting/device/circuit_request.h"

/// The search for the minimum of the likelihood in which the truth lies.
namespace spu {

struct LocalMinimum {
  DeviceState state;
  /// Of LogDistance, with the priors.
  double cost = 0;
};

/// How far two devices differ in a parameter's logarithm, or in its value if its scaling is linear.
double Apart(const Parameter& parameter, const Device& one, const Device& other);

/// The first dataset of each setting.
std::vector<const SpectralDataset*> OnePerSetting(const std::vector<SpectralDataset>& datasets);

/// The nominal state, with its floors and its unknown densities brought to the level of the data.
/// The request's own densities are set too, so that the priors lie about them.
DeviceState Levelled(CircuitRequest& request, const std::vector<SpectralDataset>& datasets,
                     SpiceWorkers* spice);

/// Descends on LogDistance from the starts with the numbers from `first` to `last` - 1. Start 0 is
/// the state itself, and later ones lie ever further from it. Returns each stable minimum once,
/// the deepest first.
std::vector<LocalMinimum> FindMinima(const CircuitRequest& request, const DeviceState& state,
                                     const std::vector<SpectralDataset>& datasets,
                                     const ProblemOptions& usual, int first, int last);

/// Whether a circuit that is linear has an equilibrium in each of the datasets' settings.
bool IsStable(const Device& device, const std::vector<SpectralDataset>& datasets);

}  // namespace spu
