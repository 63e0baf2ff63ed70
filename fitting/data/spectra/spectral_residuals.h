#pragma once

#include "fitting/core/dataset.h"

namespace spu {

/// Clipping this often takes about 0.4% off a variance.
constexpr double kHarmfulClipping = 2e-3;

/// The symptom of one spectrum, from the test of its ratios to the model. `where` is the worst
/// band.
Residuals::Symptom SymptomOf(const SpectrumTest& test, const Band& where, std::string cause);

/// "a spur", "a stray resonance" or "a notch", by the width and the sign of a band's misfit.
std::string LikelyCause(Index bins, double ratio);

}  // namespace spu
