#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "spu/base/encoding.h"
#include "spu/base/files.h"

namespace spu {

/// Reads a text file line by line, in flat memory. Lines end in LF, CRLF or CR. UTF-16, with or
/// without a byte-order mark, is turned into UTF-8. Other lines come as they are, so that plain
/// numbers cost no decoding: pass their text through AsUtf8. Errors name the line but not the file.
class LineReader {
 public:
  explicit LineReader(const InputFile& file, int64_t most_line_bytes = -1);

  /// The next line without its end. It lasts until the next call.
  std::optional<std::string_view> Next();
  /// Of the last line returned, from 1.
  int64_t LineNumber() const { return line_number_; }
  /// Whether the last line returned had a line end.
  bool LineWasEnded() const { return ended_; }
  bool IsUtf16() const { return !utf16_.empty(); }
  /// Where the next line starts in the file. After Seek, lines are read from there.
  int64_t Offset() const { return offset_ - static_cast<int64_t>(buffer_.size() - start_); }
  void Seek(int64_t offset);

 private:
  bool Refill();
  /// The place in the buffer of the next line end from `from` on, or npos.
  size_t FindLineEnd(size_t from) const;
  std::string_view AsText(std::string_view bytes);

  const InputFile& file_;
  int64_t most_line_bytes_;
  /// iconv's name of the file's kind of UTF-16, or "".
  std::string utf16_;
  /// As the file encodes it.
  std::string line_end_;
  int64_t offset_ = 0;
  std::string buffer_, decoded_;
  size_t start_ = 0;
  int64_t line_number_ = 0;
  bool ended_ = true;
};

/// A whole text file as UTF-8 with LF line ends. Errors name the file.
std::string ReadTextFile(const Path& path, int64_t most_bytes);

}  // namespace spu
