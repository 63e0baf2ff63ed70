#pragma once

#include <filesystem>

namespace spu {

using Path = std::filesystem::path;

}  // namespace spu
