#include "spu/base/encoding.h"

#include <iconv.h>

#include <algorithm>
#include <cerrno>
#include <map>
#include <memory>

#include "spu/base/error.h"

namespace spu {

std::string Decoded(std::string_view bytes, const std::string& encoding) {
  // A converter is slow to open, and a file is decoded line by line.
  thread_local std::map<std::string, std::shared_ptr<void>> converters;
  std::shared_ptr<void>& converter = converters[encoding];
  if (!converter) {
    iconv_t opened = iconv_open("UTF-8//IGNORE", encoding.c_str());
    if (reinterpret_cast<intptr_t>(opened) == -1) Fail("this system cannot decode {}", encoding);
    converter.reset(opened, iconv_close);
  }
  // One byte of any encoding becomes at most three of UTF-8.
  std::string text(3 * bytes.size(), '\0');
  char *from = const_cast<char*>(bytes.data()), *to = text.data();
  size_t left = bytes.size(), room = text.size();
  // iconv may return early after bytes that it has dropped.
  for (size_t before = left + 1; left > 0 && left < before;) {
    before = left;
    iconv(converter.get(), &from, &left, &to, &room);
  }
  text.resize(text.size() - room);
  return text;
}

std::string AsUtf8(std::string_view text) {
  const bool ascii = std::ranges::all_of(text, [](unsigned char byte) { return byte < 0x80; });
  return ascii || Decoded(text, "UTF-8") == text ? std::string(text)
                                                 : Decoded(text, "WINDOWS-1252");
}

}  // namespace spu
