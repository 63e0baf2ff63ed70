#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "spu/base/files.h"

namespace spu {

/// Reads a text file line by line as UTF-8, in flat memory. Takes UTF-8 and UTF-16 with or without
/// a byte-order mark, and LF, CRLF or CR. Its errors name the line but not the file.
class LineReader {
 public:
  explicit LineReader(const InputFile& file, int64_t most_line_bytes = -1);

  /// The next line without its end. It lasts until the next call.
  std::optional<std::string_view> Next();
  /// Of the last line returned, from 1.
  int64_t LineNumber() const { return line_number_; }
  /// Whether the last line returned had a line end.
  bool LineWasEnded() const { return ended_; }
  bool IsUtf16() const { return unit_bytes_ == 2; }
  /// Where the next line starts in the file. After Seek, lines are read from there.
  int64_t Offset() const;
  void Seek(int64_t offset);

 private:
  bool Refill();
  void AppendUtf16(std::string_view bytes);

  const InputFile& file_;
  int64_t most_line_bytes_;
  int unit_bytes_ = 1;
  bool big_endian_ = false;
  char line_end_ = '\n';
  int64_t offset_ = 0;
  std::string buffer_;
  size_t start_ = 0;
  int64_t line_number_ = 0;
  bool ended_ = true;
};

/// A whole text file as UTF-8 with LF line ends. Errors name the file.
std::string ReadTextFile(const Path& path, int64_t most_bytes);

/// The text as it is if it is UTF-8, else taken as Latin-1, which is how Windows saves µ and ².
std::string AsUtf8(std::string_view text);

}  // namespace spu
