#pragma once

#include <vector>

#include "spu/board/run.h"
#include "spu/tables/recording.h"

namespace spu {

/// A run made of files that another instrument saved. They are taken in order: each setting takes
/// as many files as it needs to have one channel for each cell. Throws InputError if the channels
/// do not come out even, or if rates or lengths differ.
Run ImportRun(const std::vector<Path>& files, const std::vector<Setting>& settings,
              const ReadOptions& options = {});

/// The same with so many channels to a capture, as a circuit's settings do not tell.
Run ImportChannels(const std::vector<Path>& files, const std::vector<Setting>& settings,
                   int channel_count, const ReadOptions& options = {});

}  // namespace spu
