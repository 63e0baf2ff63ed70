#pragma once

#include "fitting/data/spectra/analyser_spectra.h"
#include "fitting/data/traces/measurement.h"
#include "fitting/device/fit_options.h"
#include "spu/board/run.h"

namespace spu {

/// Fits a circuit's values to waveforms, whose channels are its probes, by the Whittle likelihood
/// of their cross spectra. Values may start some 25% off. Spectral lines are set aside, and listed.
/// Throws InputError if the run does not suit the circuit, or the circuit is not stable. A model
/// that does not explain the data is no error: the record says so.
BoardFit FitCircuit(const Run& run, const Device& nominal, const FitOptions& options = {});

BoardFit FitCircuitToSpectra(const AnalyserSpectra& spectra, const Device& nominal,
                             const FitOptions& options = {});

/// One fit of any runs and recordings: noise, spectra, ring-downs, driven responses and sweeps.
BoardFit FitCircuit(const std::vector<Run>& runs, const std::vector<Measurement>& measurements,
                    const Device& nominal, const FitOptions& options = {});

}  // namespace spu
