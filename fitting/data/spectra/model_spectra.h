#pragma once

#include "fitting/core/dataset.h"
#include "fitting/data/spectra/spectral_dataset.h"

/// The forward model of a fit: from a system's values to the spectra that a dataset should show.
namespace spu {

/// The packed spectra that a dataset should show, and after them their derivatives by each key.
/// They are the mean of the estimate itself, with its aliases and its leakage, which is the
/// de-biased Whittle likelihood of Sykulski and others (arXiv:1605.06718).
std::vector<Matrix> ModelSpectra(const State& state, const SpectralDataset& dataset,
                                 const std::vector<ParameterKey>& keys = {});

/// The autocovariance of a dataset's samples without the floor, for `lags` lags, and its
/// derivatives by some of the system's parameters.
std::vector<Matrix> ModelAutocovariances(const State& state, const SpectralDataset& dataset,
                                         int lags, const std::vector<ParameterKey>& keys = {});

/// The floor of a dataset's channel, by its position: the state's, or else the one that is stated.
double FloorOf(const State& state, const SpectralDataset& dataset, Index position);

/// The Whittle cost of a dataset; infinite for a state that cannot be modelled.
double WhittleCost(const State& state, const SpectralDataset& dataset);

}  // namespace spu
