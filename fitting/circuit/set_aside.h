#pragma once

#include "fitting/circuit/data.h"
#include "fitting/circuit/resonances.h"
#include "fitting/likelihood/lines.h"

/// Which bins of a circuit's views are left out.
namespace spu {

/// Drops the lines that are only the model's own narrow resonances. `model` is its spectra at the
/// frequencies at which the lines were found.
void KeepOnlyForeign(std::vector<Line>& lines, const Vector& frequency_hz, const Matrix& model,
                     const std::vector<Resonance>& resonances, double scatter);

/// Takes out of a view what the lines spoil, and lists them, each once, in `listed`. Throws
/// InputError if that leaves too little.
void SetLinesAside(const std::vector<Line>& lines, const Device& device, View& view,
                   std::vector<SpectralLine>& listed);

/// Takes out what lies outside the options' band, or in one of their excluded bands.
void KeepToBand(const FitOptions& options, View& view);

}  // namespace spu
