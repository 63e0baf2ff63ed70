#pragma once

#include "fitting/data/spectra/lines.h"
#include "spu/linalg/matrix.h"

namespace spu {

/// The comb of harmonics of 50 or 60 Hz mains, if the spectra have one and resolve it. It has a
/// line for every harmonic as far as the comb reaches, also for those that are lost in the noise
/// one by one, since together they would still move a fit. The arguments are as for FindLines.
std::vector<Line> FindHum(const Vector& frequency_hz, const Matrix& density, double scatter);

}  // namespace spu
