#pragma once

#include "fitting/api/noticing.h"
#include "fitting/diagnosis/diagnosis.h"

namespace spu::diagnosis {

/// Says so if the waveforms are distorted. Where that is more than slight, no part is blamed, as a
/// sound one would be for what the distortion does.
void NoteDistortion(const Nonlinearity& found, const Device& nominal, Diagnosis& result);

}  // namespace spu::diagnosis
