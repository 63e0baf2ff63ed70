#pragma once

#include <string>
#include <vector>

#include "spu/signal/welch.h"

namespace spu {

/// By SciPy's name. Throws InputError for an unknown one.
Window ParseWindow(const std::string& name);

std::vector<double> WindowValues(Window window, int size);

}  // namespace spu
