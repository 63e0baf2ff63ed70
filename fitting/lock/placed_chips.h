#pragma once

#include "fitting/lock/lock.h"
#include "spu/engine/chips.h"

/// The chips of a locked capture, as a drive that is known.
namespace spu {

/// Nothing if a gate drops some of them, as the lock does not tell which.
std::optional<ChipSource> PlacedChips(const Device& device, const Lock& lock,
                                      const CaptureLock& capture);

/// For each column of a capture: the mean chip of the source that it hears best, over the time up
/// to each of its first samples. It is empty if there is no lock.
Matrix ChipsHeard(const Device& device, const Capture& capture, Index samples);

}  // namespace spu
