#pragma once

#include "fitting/data/traces/measurement.h"
#include "fitting/device/fit_options.h"
#include "spu/board/run.h"

namespace spu {

/// Fits all of a board's values to all captures at once. If it has a noise_source, the fit locks on
/// to that, and finds the board's flaws too. Else it takes the Whittle likelihood of the cross
/// spectra. `nominal` gives the topology, the default anchor and the values of what the run does
/// not show. Throws InputError if the run does not suit it. A model that does not explain the data
/// is no error: the record says so. A circuit is passed on to FitCircuit.
BoardFit FitBoard(const Run& run, const Device& nominal, const FitOptions& options = {});

/// One fit of several runs and recordings. A board needs a run, which ring-downs, driven responses
/// and sweeps of some of its cells may join. A sweep then anchors the scale.
BoardFit FitBoard(const std::vector<Run>& runs, const std::vector<Measurement>& measurements,
                  const Device& nominal, const FitOptions& options = {});

}  // namespace spu
