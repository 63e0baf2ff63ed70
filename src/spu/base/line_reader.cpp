#include "spu/base/line_reader.h"

#include <algorithm>
#include <utility>

#include "spu/base/error.h"
#include "spu/base/interrupt.h"
#include "spu/base/limits.h"
#include "spu/base/text.h"

namespace spu {
namespace {

constexpr int64_t kChunkBytes = 1 << 18;

/// Each UTF-16 unit becomes one character, so that bytes of the file can be counted from the text.
/// The halves of a surrogate pair, which no number or unit has, become U+FFFD.
void AppendUnit(unsigned unit, std::string& text) {
  if (unit >= 0xD800 && unit < 0xE000) unit = 0xFFFD;
  if (unit < 0x80) {
    text += static_cast<char>(unit);
    return;
  }
  if (unit < 0x800) {
    text += static_cast<char>(0xC0 | unit >> 6);
  } else {
    text += static_cast<char>(0xE0 | unit >> 12);
    text += static_cast<char>(0x80 | (unit >> 6 & 0x3F));
  }
  text += static_cast<char>(0x80 | (unit & 0x3F));
}

}  // namespace

LineReader::LineReader(const InputFile& file, int64_t most_line_bytes)
    : file_(file), most_line_bytes_(most_line_bytes < 0 ? limits::kLineBytes : most_line_bytes) {
  const std::string head = file.ReadUpTo(0, 4);
  if (head.starts_with("\xEF\xBB\xBF")) {
    offset_ = 3;
  } else if (head.starts_with("\xFF\xFE") || head.starts_with("\xFE\xFF")) {
    offset_ = unit_bytes_ = 2;
    big_endian_ = head[0] == '\xFE';
  } else if (head.size() == 4 && (head[0] == 0) == (head[2] == 0) &&
             (head[1] == 0) == (head[3] == 0) && (head[0] == 0) != (head[1] == 0)) {
    unit_bytes_ = 2;
    big_endian_ = head[0] == 0;
  }
  Refill();
  const size_t end = buffer_.find_first_of("\r\n");
  if (end != std::string::npos && buffer_[end] == '\r') {
    const size_t next = buffer_.find_first_not_of('\r', end);
    if (next == std::string::npos || buffer_[next] != '\n') line_end_ = '\r';
  }
}

bool LineReader::Refill() {
  CheckInterrupt();
  buffer_.erase(0, std::exchange(start_, 0));
  const int64_t bytes = std::min(kChunkBytes, file_.Size() - offset_) / unit_bytes_ * unit_bytes_;
  if (bytes <= 0) return false;
  if (unit_bytes_ == 2) {
    AppendUtf16(file_.ReadUpTo(offset_, bytes));
  } else {
    buffer_.resize(buffer_.size() + bytes);
    file_.Read(offset_, &buffer_[buffer_.size() - bytes], bytes);
  }
  offset_ += bytes;
  return true;
}

void LineReader::AppendUtf16(std::string_view bytes) {
  for (size_t i = 0; i < bytes.size(); i += 2) {
    const unsigned first = static_cast<unsigned char>(bytes[i]);
    const unsigned second = static_cast<unsigned char>(bytes[i + 1]);
    AppendUnit(big_endian_ ? first << 8 | second : second << 8 | first, buffer_);
  }
}

std::optional<std::string_view> LineReader::Next() {
  size_t end = buffer_.find(line_end_, start_);
  while (end == std::string::npos) {
    const size_t searched = buffer_.size() - start_;
    if (static_cast<int64_t>(searched) > most_line_bytes_) {
      Refuse("line {} is longer than the limit of {} bytes", line_number_ + 1, most_line_bytes_);
    }
    if (!Refill()) break;
    end = buffer_.find(line_end_, searched);
  }
  if (start_ == buffer_.size()) return std::nullopt;
  ended_ = end != std::string::npos;
  std::string_view line = std::string_view(buffer_).substr(start_, end - start_);
  start_ += line.size() + (ended_ ? 1 : 0);
  ++line_number_;
  while (!line.empty() && (line.back() == '\r' || line.back() == '\x1A')) line.remove_suffix(1);
  return line;
}

int64_t LineReader::Offset() const {
  const std::string_view unread = std::string_view(buffer_).substr(start_);
  if (unit_bytes_ == 1) return offset_ - std::ssize(unread);
  return offset_ - 2 * std::count_if(unread.begin(), unread.end(),
                                     [](char byte) { return (byte & 0xC0) != 0x80; });
}

void LineReader::Seek(int64_t offset) {
  offset_ = offset;
  buffer_.clear();
  start_ = 0;
}

std::string ReadTextFile(const Path& path, int64_t most_bytes) {
  const InputFile file(path);
  if (file.Size() > most_bytes) {
    Refuse("{}: {} bytes are over the limit of {} for such a file", path.string(), file.Size(),
           most_bytes);
  }
  LineReader reader(file, 2 * most_bytes);
  std::string text;
  while (const auto line = reader.Next()) text += AsUtf8(*line) + "\n";
  return text;
}

std::string AsUtf8(std::string_view text) {
  const auto unknown = [](std::string_view in) { return std::count(in.begin(), in.end(), '?'); };
  const auto controls = std::count_if(
      text.begin(), text.end(), [](unsigned char byte) { return byte < 0x20 || byte == 0x7F; });
  if (std::all_of(text.begin(), text.end(), [](unsigned char byte) { return byte < 0x80; }) ||
      unknown(Printable(text, text.size())) == unknown(text) + controls) {
    return std::string(text);
  }
  std::string converted;
  for (const char byte : text) AppendUnit(static_cast<unsigned char>(byte), converted);
  return converted;
}

}  // namespace spu
