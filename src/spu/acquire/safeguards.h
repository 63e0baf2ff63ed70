#pragma once

#include "spu/acquire/backend.h"
#include "spu/base/path.h"

/// What keeps the captures that a folder already has from being lost, or mixed with others.
namespace spu {

/// If a folder holds anything, takes the plan's first capture and drops it, so that a board which
/// does not answer throws before the folder is replaced.
void ProveBeforeReplacing(const Path& folder, Backend& board, const Plan& plan);

/// For more captures that are to join those of `earlier`, which lie in `folder`. Throws InputError
/// if the ADC's codes now have another size, and warns if the captures came from another source.
void RequireSameBench(const Run& earlier, const Backend& backend, const Path& folder);

/// Each source that a run's captures have, once.
std::vector<std::string> SourcesOf(const Run& run);

}  // namespace spu
