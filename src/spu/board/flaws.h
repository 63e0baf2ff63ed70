#pragma once

#include "spu/board/parameter.h"

namespace spu {

/// A flaw is what a working board or its bench has, and its schematic leaves out.

/// Throws InputError, naming the field, unless the flaws belong to parts that the device has.
void ValidateFlaws(const Device& device);

/// The highest and the lowest resonance of a board's usable cells, each taken alone.
Band Resonances(const Device& device);

/// For a flaw or a parasitic, a size that is small against the cells' own values, but not
/// negligible. It is 0 for any other parameter.
double TypicalSize(const Device& device, const Parameter& parameter);

/// Gives a device that has none the band for its loss angles: about a board's lowest resonance, or
/// over all that a circuit's samples show.
void ChooseLossBand(Device& device);

/// Removes the crosstalk, the coil couplings, the losses, the strays and the uneven steps that are
/// 0.
Device WithoutAbsentFlaws(Device device);

/// Whether a key of a fit's tolerances is a kind of allowance, or names a value that has one.
bool IsAllowance(const Device& device, const std::string& key);

/// The device without coupled coils, crosstalk and a shared supply, so that only closed couplers
/// join its cells.
Device WithoutStrayLinks(Device device);

}  // namespace spu
