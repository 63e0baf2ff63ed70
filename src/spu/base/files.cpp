#include "spu/base/files.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <system_error>

#include "spu/base/error.h"
#include "spu/base/input_guard.h"
#include "spu/base/staging.h"

namespace spu {
namespace {

namespace fs = std::filesystem;

void WriteAll(const Descriptor& descriptor, const Path& path, const void* data, size_t bytes) {
  for (size_t done = 0; done < bytes;) {
    const ssize_t put =
        write(descriptor.Get(), static_cast<const char*>(data) + done, bytes - done);
    if (put < 0 && errno == EINTR) continue;
    if (put < 0) Fail("{}: cannot write: {}", path.string(), LastSystemError());
    done += put;
  }
}

}  // namespace

std::string LastSystemError() { return std::generic_category().message(errno); }

Descriptor::~Descriptor() {
  if (fd_ >= 0) close(fd_);
}

InputFile::InputFile(const Path& path)
    : path_(path), descriptor_(open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK)) {
  struct stat status {};
  if (descriptor_.Get() < 0 || fstat(descriptor_.Get(), &status) != 0) {
    Refuse("{}: cannot read: {}", path.string(), LastSystemError());
  }
  if (!S_ISREG(status.st_mode)) {
    Refuse("{}: is {}, where a regular file is needed", path.string(),
           S_ISDIR(status.st_mode) ? "a folder" : "a pipe or a device");
  }
  size_ = status.st_size;
  InputGuard::Keep(path);
}

void InputFile::Read(int64_t offset, void* into, int64_t bytes) const {
  for (int64_t done = 0; done < bytes;) {
    const ssize_t got =
        pread(descriptor_.Get(), static_cast<char*>(into) + done, bytes - done, offset + done);
    if (got < 0 && errno == EINTR) continue;
    if (got < 0) Refuse("{}: cannot read: {}", path_.string(), LastSystemError());
    if (got == 0) Refuse("{}: the file is cut short at byte {}", path_.string(), offset + done);
    done += got;
  }
}

std::string InputFile::ReadUpTo(int64_t offset, int64_t bytes) const {
  std::string text(std::clamp<int64_t>(size_ - offset, 0, bytes), '\0');
  Read(offset, text.data(), std::ssize(text));
  return text;
}

OutputFile::OutputFile(const Path& path) : path_(path) {
  InputGuard::RequireSpare(path, path);
  struct stat old {};
  replaces_ = stat(path.c_str(), &old) == 0;
  if (replaces_ && !S_ISREG(old.st_mode)) {
    descriptor_ = Descriptor(open(path.c_str(), O_WRONLY | O_CLOEXEC));
    if (descriptor_.Get() < 0) Refuse("{}: cannot write: {}", path.string(), LastSystemError());
    return;
  }
  Staged staged = StageBeside(path, false);
  staged_ = staged.path;
  descriptor_ = std::move(staged.held);
  if (replaces_) fchmod(descriptor_.Get(), old.st_mode & ACCESSPERMS);
}

OutputFile::~OutputFile() {
  if (!staged_.empty()) unlink(staged_.c_str());
}

void OutputFile::Write(const void* data, size_t bytes) {
  WriteAll(descriptor_, path_, data, bytes);
}

void OutputFile::Commit(bool durable) {
  if (staged_.empty()) return;
  InputGuard::RequireSpare(path_, path_);
  durable |= replaces_;
  // A network's file system tells of a full disk only when a descriptor is closed. The copy that
  // stays open keeps the lock.
  if ((durable && fsync(descriptor_.Get()) != 0) || close(dup(descriptor_.Get())) != 0 ||
      rename(staged_.c_str(), Resolved(path_).c_str()) != 0) {
    Fail("{}: cannot write: {}", path_.string(), LastSystemError());
  }
  if (durable) Sync(staged_.parent_path());
  descriptor_ = Descriptor();
  staged_.clear();
}

void WriteFile(const Path& path, std::string_view content, bool durable) {
  OutputFile file(path);
  file.Write(content);
  file.Commit(durable);
}

void CheckWritable(const Path& path) {
  std::error_code ignored;
  if (!fs::is_fifo(path, ignored)) const OutputFile probe(path);
}

AppendFile::AppendFile(const Path& path, int64_t bytes)
    : path_(path),
      descriptor_(open(path.c_str(), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0666)) {
  if (descriptor_.Get() < 0 || ftruncate(descriptor_.Get(), bytes) != 0)
    Fail("{}: cannot write: {}", path.string(), LastSystemError());
}

void AppendFile::Append(std::string_view record) {
  WriteAll(descriptor_, path_, record.data(), record.size());
  if (fdatasync(descriptor_.Get()) != 0)
    Fail("{}: cannot write: {}", path_.string(), LastSystemError());
}

}  // namespace spu
