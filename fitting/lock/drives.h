#pragma once

#include <string>
#include <vector>

#include "spu/board/device.h"
#include "spu/board/setting.h"
#include "spu/circuit/model.h"

/// Which sources play chips, and which channels hear them. On a board, each cell is one source and
/// one channel, and both have its number.
namespace spu {

/// Why a device's noise cannot be locked on to, whatever is recorded of it; "" if it can.
std::string WhyNoLock(const Device& device);

int SourceCount(const Device& device);
std::string SourceName(const Device& device, int source);

/// The channels that a setting leaves clear of the device's unusable parts.
std::vector<int> SoundChannels(const Device& device, const Setting& setting);

/// Those of them that a capture reads and that can be locked on to. A board's source is placed by
/// its own channel, so a group with a driven cell that is not read is left out.
std::vector<int> ChannelsToLock(const Device& device, const Setting& setting,
                                const std::vector<int>& read);

/// What those channels read, with only the sources that play chips and must be placed.
Model DrivenModel(const Device& device, const Setting& setting, const std::vector<int>& channels,
                  const std::vector<int>& unread);

/// The frequencies at which the channels answer the chips most: a board's resonances, or the bulk
/// of a circuit's power in a setting.
Band BandOfResponses(const Device& device, const Setting& setting);

}  // namespace spu
