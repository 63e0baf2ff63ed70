#pragma once

#include "fitting/data/spectra/capture_spectra.h"

namespace spu {

/// Works out a capture's `colour` and `loading`, for a signal that is Gaussian. An ADC's errors are
/// white only if the signal moves far between samples. One that is sampled much faster stays within
/// a code, or beyond a rail, for many samples, which moves those errors to low frequencies.
void AllowForSlowSignals(CaptureSpectra& capture);

}  // namespace spu
