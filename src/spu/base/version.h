#pragma once

#include <string>

namespace spu {

/// The release, as "major.minor.patch".
std::string Version();

/// The present time in UTC, in ISO 8601, for records of when something was made.
std::string Timestamp();

}  // namespace spu
