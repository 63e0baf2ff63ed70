#pragma once

#include <string>

namespace spu {

/// Breaks text at blanks into lines of at most 96 columns. Lines after the first are indented, and
/// the first is taken to start at that column too.
std::string Wrapped(const std::string& text, size_t indent = 0);

}  // namespace spu
