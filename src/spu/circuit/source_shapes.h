#pragma once

#include <vector>

#include "spu/circuit/model.h"
#include "spu/linalg/matrix.h"

/// The spectra of sources that are not white: sloped noise, and the FPGA's filtered and gated
/// chips.
namespace spu {

/// A sloped source follows its law within this band, and is flat outside it. A sampled process
/// needs the limits for its variance to be finite. ngspice must run until the slowest part has
/// settled, so its band starts higher.
Band SlopedBand(double sample_rate_hz, bool in_ngspice);

/// The logarithm of the power at a frequency over that at 1 kHz, for a slope of 1.
double LogOfSlope(const Band& band, double hz);

/// A filter that turns a source's white noise or chips, w, into direct · w + Σ residue · x, where
/// each x follows w through one pole.
struct ShapingFilter {
  double direct = 1;
  std::vector<double> poles_hz, residues;
};

/// Two poles to a decade, which keep a sloped source's power within 0.2% of its law from a factor
/// of 30 inside each end of the band.
ShapingFilter ShapingOf(const Source& source, const Band& band);

/// The size of one chip, in amperes or volts, that gives a source its power at low frequency.
double ChipSize(const Model& model, const Source& source);

/// How many evenly spaced instants of a chip the samples fall on. Under free clocks they fall on
/// all, and this is then `finer` times as many as a variance needs, which moves smoothly along a
/// chip.
int InstantsOfChip(const Model& model, int finer);

/// Sources of chips × chips: how often the gate passes each chip of a frame. A gate whose pattern
/// is locked to the sample clock favours some of them.
Matrix PassedShares(const Model& model);

}  // namespace spu
