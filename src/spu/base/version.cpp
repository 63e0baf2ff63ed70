#include "spu/base/version.h"

namespace spu {

std::string Version() { return SPUKIT_VERSION; }

}  // namespace spu
