#pragma once

#include <string>
#include <string_view>

namespace spu {

/// UTF-8 of text in an encoding that iconv knows. What is not of that encoding is dropped.
std::string Decoded(std::string_view bytes, const std::string& encoding);

/// The text as it is if it is UTF-8, and else taken as Windows-1252.
std::string AsUtf8(std::string_view text);

}  // namespace spu
