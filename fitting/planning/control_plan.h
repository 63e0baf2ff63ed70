#pragma once

#include "spu/board/run.h"

namespace spu {

/// Settings over which each control of a circuit varies widely, and each of its bits changes while
/// it acts on the circuit, with one sample each. There are at least `fewest`, and up to `most`
/// while some control lacks that.
Plan PlanOfEveryControl(const Device& circuit, size_t fewest, size_t most);

}  // namespace spu
