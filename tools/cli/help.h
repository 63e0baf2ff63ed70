#pragma once

#include "spu/report/wrapped.h"
#include "tools/cli/command.h"

namespace spu::cli {

std::string Overview();
std::string Help(const Command& command);

}  // namespace spu::cli
