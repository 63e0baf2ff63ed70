#include "spu/base/files.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <cstdlib>
#include <system_error>

#include "spu/base/error.h"

namespace spu {
namespace {

namespace fs = std::filesystem;

/// With links followed, so that output lands where a link points and the link survives.
Path Resolved(const Path& path) {
  if (path.empty()) Refuse("the output's name is empty");
  std::error_code error;
  Path resolved = fs::weakly_canonical(fs::absolute(path), error);
  if (error) Refuse("{}: cannot write: {}", path.string(), error.message());
  return resolved.has_filename() ? resolved : resolved.parent_path();
}

Path HiddenBeside(const Path& path) {
  return path.parent_path() / ("." + path.filename().string().substr(0, 200) + ".partial-");
}

Path CheckedFolder(const Path& path, bool force) {
  Path folder = Resolved(path);
  if (!fs::is_directory(folder.parent_path())) {
    Refuse("{}: cannot write: the folder {} does not exist", path.string(),
           folder.parent_path().string());
  }
  if (!fs::exists(folder)) return folder;
  if (!fs::is_directory(folder)) Refuse("{}: is a file, where a folder is needed", path.string());
  const Path here = fs::current_path();
  if (std::mismatch(folder.begin(), folder.end(), here.begin(), here.end()).first == folder.end()) {
    Refuse("{}: holds the working folder, and cannot be replaced; name a new folder",
           path.string());
  }
  if (!force && !fs::is_empty(folder)) {
    Refuse("{}: the folder is not empty; name a new one, or replace it with --force",
           path.string());
  }
  return folder;
}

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
  static std::atomic<int> serial = 0;
  std::error_code ignored;
  const fs::file_status status = fs::status(path, ignored);
  if (fs::exists(status) && !fs::is_regular_file(status)) {
    descriptor_ = Descriptor(open(path.c_str(), O_WRONLY | O_CLOEXEC));
  } else {
    staged_ = HiddenBeside(Resolved(path));
    staged_ += fmt::format("{}-{}", getpid(), serial++);
    unlink(staged_.c_str());
    descriptor_ = Descriptor(open(staged_.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666));
  }
  if (descriptor_.Get() < 0) Refuse("{}: cannot write: {}", path.string(), LastSystemError());
}

OutputFile::~OutputFile() {
  if (!staged_.empty()) unlink(staged_.c_str());
}

void OutputFile::Write(const void* data, size_t bytes) {
  WriteAll(descriptor_, path_, data, bytes);
}

void OutputFile::Commit(bool durable) {
  if (staged_.empty()) return;
  if ((durable && fsync(descriptor_.Get()) != 0) || close(descriptor_.Release()) != 0 ||
      rename(staged_.c_str(), Resolved(path_).c_str()) != 0) {
    Fail("{}: cannot write: {}", path_.string(), LastSystemError());
  }
  if (durable) fsync(Descriptor(open(staged_.parent_path().c_str(), O_RDONLY | O_CLOEXEC)).Get());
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

ScratchFolder::ScratchFolder() : ScratchFolder(fs::temp_directory_path() / "spukit-") {}

ScratchFolder::ScratchFolder(const Path& prefix) {
  std::string name = fs::absolute(prefix).string() + "XXXXXX";
  if (mkdtemp(name.data()) == nullptr) {
    Refuse("{}: cannot write there: {}", prefix.parent_path().string(), LastSystemError());
  }
  path_ = name;
}

ScratchFolder::~ScratchFolder() {
  std::error_code ignored;
  fs::remove_all(path_, ignored);
}

OutputFolder::OutputFolder(const Path& path, bool force)
    : path_(CheckedFolder(path, force)),
      force_(force),
      scratch_(HiddenBeside(path_)),
      staging_(scratch_.Where() / "new") {
  fs::create_directory(staging_);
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

FolderLock::FolderLock(const Path& folder)
    : descriptor_(open(folder.c_str(), O_RDONLY | O_CLOEXEC)) {
  // A file system that has no locks is no reason to stop.
  if (flock(descriptor_.Get(), LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) {
    Refuse("{}: another process is writing to this folder", folder.string());
  }
}

void RemovePartialFiles(const Path& folder) {
  for (const fs::directory_entry& entry : fs::directory_iterator(folder)) {
    const std::string name = entry.path().filename();
    if (name.starts_with('.') && name.find(".partial-") != std::string::npos) fs::remove_all(entry);
  }
}

void OutputFolder::Commit() {
  const Path replaced = scratch_.Where() / "replaced";
  const bool replacing = force_ && fs::exists(path_);
  if (replacing) fs::rename(path_, replaced);
  std::error_code error;
  fs::rename(staging_, path_, error);
  if (error && replacing) fs::rename(replaced, path_);
  if (error) Fail("{}: cannot write: {}", path_.string(), error.message());
}

}  // namespace spu
