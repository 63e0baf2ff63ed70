#pragma once

#include "spu/tables/text_rows.h"

/// An analyser may save its traces one below the other. A new block begins where the first column
/// starts again after some lines that are no rows.
namespace spu {

/// The last line of each block. A large file is not searched, and counts as one block.
std::vector<int64_t> EndsOfBlocks(const TextSource& source);

/// Blocks that have the same frequencies are put side by side. Of any others, the one that --plot
/// asks for is taken, or else the first.
Table TableOfBlocks(size_t count, int asked, const std::function<Table(size_t block)>& open);

}  // namespace spu
