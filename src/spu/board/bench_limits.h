#pragma once

#include <vector>

#include "spu/board/setting.h"

/// Keeping to a device's BenchLimits.
namespace spu {

/// Throws InputError, naming the field, unless the limits are possible ones.
void ValidateLimits(const Device& device);

/// How many of the device's channels can be read at once.
int ChannelsAtOnce(const Device& device);

/// Whether a setting can have a gate drop only some of a source's chips.
bool HasLevelsBetween(const Device& device);

/// The setting with the nearest noise levels that the gate has, or with `down` the next lower ones.
/// A shared level is that of the loudest cell, or with `down` that of the quietest.
Setting WithGateLevels(const BenchLimits& bench, Setting setting, bool down = false);

/// The lengths of the fewest captures that hold so many samples. They differ by at most 1.
std::vector<int64_t> CaptureLengths(const BenchLimits& bench, int64_t samples);

/// Sets of at most `most` of the channels, such that each two channels are together in one.
std::vector<std::vector<int>> CoveringSets(const std::vector<int>& channels, int most);

/// The plan as the bench can take it. A capture of too many channels becomes several, each with
/// some of its groups of coupled cells and the other cells at rest. A long one becomes several
/// short ones. They are ordered so that few probes have to move.
Plan WithinLimits(const Device& device, const Plan& plan);

/// Throws InputError, naming the limit, unless the bench can take the capture.
void CheckLimits(const Device& device, const PlannedCapture& capture);

}  // namespace spu
