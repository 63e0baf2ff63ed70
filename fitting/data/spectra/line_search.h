#pragma once

#include "fitting/data/spectra/lines.h"
#include "spu/linalg/matrix.h"

namespace spu {

/// Every line of some spectra, by rising frequency: steady tones, spurs that wander, and hum.
///
/// A resonance has skirts, which fall as the inverse square of the distance from its peak, and a
/// line has none. That tells the two apart however narrow they are, as long as the skirts stand
/// above the noise. For a peak as narrow as a tone it needs the window to be WelchEstimate's, whose
/// own skirts fall faster: `of_waveform` says so. The other arguments are as for FindLines.
std::vector<Line> FindEveryLine(const Vector& frequency_hz, const Matrix& density, double scatter,
                                bool of_waveform);

}  // namespace spu
