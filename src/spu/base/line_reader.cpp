#include "spu/base/line_reader.h"

#include <algorithm>
#include <utility>

#include "spu/base/error.h"
#include "spu/base/interrupt.h"
#include "spu/base/limits.h"

namespace spu {
namespace {

constexpr int64_t kChunkBytes = 1 << 18;

}  // namespace

LineReader::LineReader(const InputFile& file, int64_t most_line_bytes)
    : file_(file), most_line_bytes_(most_line_bytes < 0 ? limits::kLineBytes : most_line_bytes) {
  Refill();
  // LTspice writes UTF-16 with no mark, in which every other byte of plain text is 0.
  const auto has_zeros_at = [&](size_t at) {
    return buffer_.size() >= 4 && buffer_[at] == 0 && buffer_[at + 2] == 0 && buffer_[1 - at] != 0;
  };
  if (buffer_.starts_with("\xFF\xFE") || has_zeros_at(1)) utf16_ = "UTF-16LE";
  if (buffer_.starts_with("\xFE\xFF") || has_zeros_at(0)) utf16_ = "UTF-16BE";

  const std::string_view head = AsText(buffer_);
  if (head.starts_with("\uFEFF")) start_ = IsUtf16() ? 2 : 3;
  const size_t end = head.find_first_of("\r\n"), next = head.find_first_not_of('\r', end);
  line_end_ = end != head.npos && (next == head.npos || head[next] != '\n') ? "\r" : "\n";
  if (IsUtf16()) line_end_.insert(utf16_.ends_with("LE") ? 1 : 0, 1, '\0');
}

bool LineReader::Refill() {
  CheckInterrupt();
  buffer_.erase(0, std::exchange(start_, 0));
  const int64_t bytes = std::min(kChunkBytes, file_.Size() - offset_);
  if (bytes <= 0) return false;
  buffer_.resize(buffer_.size() + bytes);
  file_.Read(offset_, &buffer_[buffer_.size() - bytes], bytes);
  offset_ += bytes;
  return true;
}

size_t LineReader::FindLineEnd(size_t from) const {
  if (!IsUtf16()) return buffer_.find(line_end_[0], from);
  size_t end = buffer_.find(line_end_, from);
  // Two bytes that belong to different characters are no line end.
  while (end != std::string::npos && (end - start_) % 2 != 0)
    end = buffer_.find(line_end_, end + 1);
  return end;
}

std::string_view LineReader::AsText(std::string_view bytes) {
  if (!IsUtf16()) return bytes;
  decoded_ = Decoded(bytes, utf16_);
  return decoded_;
}

std::optional<std::string_view> LineReader::Next() {
  size_t end = FindLineEnd(start_);
  while (end == std::string::npos) {
    const size_t searched = buffer_.size() - start_;
    if (static_cast<int64_t>(searched / line_end_.size()) > most_line_bytes_) {
      Refuse("line {} is longer than the limit of {} bytes", line_number_ + 1, most_line_bytes_);
    }
    if (!Refill()) break;
    end = FindLineEnd(searched - searched % line_end_.size());
  }
  if (start_ == buffer_.size()) return std::nullopt;
  ended_ = end != std::string::npos;
  const std::string_view bytes = std::string_view(buffer_).substr(start_, end - start_);
  start_ += bytes.size() + (ended_ ? line_end_.size() : 0);
  ++line_number_;
  std::string_view line = AsText(bytes);
  while (!line.empty() && (line.back() == '\r' || line.back() == '\x1A')) line.remove_suffix(1);
  return line;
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

}  // namespace spu
