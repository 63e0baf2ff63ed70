#pragma once

#include "spu/acquire/backend.h"
#include "spu/base/path.h"

namespace spu {

/// If a folder holds anything, takes the plan's first capture and drops it, so that a board which
/// does not answer throws before the folder is replaced.
inline void ProveBeforeReplacing(const Path& folder, Backend& board, const Plan& plan) {
  if (!std::filesystem::is_directory(folder) || std::filesystem::is_empty(folder)) return;
  board.Take({{plan.captures[0].setting, plan.captures[0].samples}},
             [](size_t, const SampleBlock&) {});
}

}  // namespace spu
