#pragma once

#include "fitting/circuit/circuit_fit.h"

/// The fits of circuit_fit.h, for data from a file. An error about the data names `file`, unless
/// that is empty. One about the circuit or the options does not, as it is no fault of the file.
namespace spu {

BoardFit FitNamed(const std::string& file, const Run& run, const Device& nominal,
                  const FitOptions& options);

BoardFit FitNamed(const std::string& file, const AnalyserSpectra& spectra, const Device& nominal,
                  const FitOptions& options);

}  // namespace spu
