#pragma once

#include <string>

namespace spu {

/// The release, as "major.minor.patch".
std::string Version();

}  // namespace spu
