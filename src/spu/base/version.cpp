#include "spu/base/version.h"

#include <fmt/chrono.h>

#include <ctime>

namespace spu {

std::string Version() { return SPUKIT_VERSION; }

std::string Timestamp() {
  return fmt::format("{:%Y-%m-%dT%H:%M:%SZ}", fmt::gmtime(std::time(nullptr)));
}

}  // namespace spu
