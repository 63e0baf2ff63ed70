#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <utility>

#include "spu/base/path.h"

namespace spu {

/// Owns a file descriptor.
class Descriptor {
 public:
  explicit Descriptor(int fd = -1) : fd_(fd) {}
  Descriptor(Descriptor&& other) noexcept : fd_(std::exchange(other.fd_, -1)) {}
  Descriptor& operator=(Descriptor&& other) noexcept {
    std::swap(fd_, other.fd_);
    return *this;
  }
  ~Descriptor();
  int Get() const { return fd_; }
  int Release() { return std::exchange(fd_, -1); }

 private:
  int fd_;
};

/// A regular file, open for reading by any number of threads. Errors name it.
class InputFile {
 public:
  explicit InputFile(const Path& path);
  int64_t Size() const { return size_; }
  /// Reads exactly `bytes` from `offset`.
  void Read(int64_t offset, void* into, int64_t bytes) const;
  /// Up to `bytes` from `offset`; fewer at the end of the file.
  std::string ReadUpTo(int64_t offset, int64_t bytes) const;

 private:
  Path path_;
  Descriptor descriptor_;
  int64_t size_ = 0;
};

/// A file that appears under its name, whole, at Commit, or else never. One that replaces another
/// keeps that one's permissions, and is on the disk before the old one goes. It never replaces a
/// file that an InputGuard keeps.
class OutputFile {
 public:
  explicit OutputFile(const Path& path);
  OutputFile(const OutputFile&) = delete;
  OutputFile& operator=(const OutputFile&) = delete;
  ~OutputFile();
  void Write(const void* data, size_t bytes);
  void Write(std::string_view text) { Write(text.data(), text.size()); }
  /// With `durable`, the file has reached the disk on return.
  void Commit(bool durable = false);

 private:
  Path path_;
  Path staged_;  ///< Empty once committed, and for a device or pipe, which is written in place.
  Descriptor descriptor_;
  bool replaces_ = false;
};

void WriteFile(const Path& path, std::string_view content, bool durable = false);

/// Throws InputError now if no file could be written at `path`, ahead of long work.
void CheckWritable(const Path& path);

/// A file that grows by whole records, each on the disk before Append returns.
class AppendFile {
 public:
  /// Cuts off whatever follows the first `bytes`, such as a record that a crash tore.
  AppendFile(const Path& path, int64_t bytes);
  void Append(std::string_view record);

 private:
  Path path_;
  Descriptor descriptor_;
};

/// The system's words for the last failed call.
std::string LastSystemError();

}  // namespace spu
