#pragma once

#include "tools/cli/command.h"

namespace spu::cli {

/// Throws InputError if an output would replace one of the command's inputs, or another output.
void RefuseOverlap(const Flags& flags, const Arguments& arguments);

}  // namespace spu::cli
