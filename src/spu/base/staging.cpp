#include "spu/base/staging.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <cerrno>
#include <deque>
#include <mutex>

#include "spu/base/error.h"

namespace spu {
namespace {

namespace fs = std::filesystem;

/// Locks may not reach from one machine of a cluster to another, so each knows its own leftovers.
std::string MarkOfThisMachine() {
  std::array<char, 256> name{};
  gethostname(name.data(), name.size() - 1);
  return fmt::format(".partial-{:04x}-", std::hash<std::string>()(name.data()) & 0xFFFF);
}

Descriptor Open(const Path& path) {
  return Descriptor(open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK));
}

bool IsOurs(const Descriptor& descriptor) {
  struct stat status {};
  return fstat(descriptor.Get(), &status) == 0 && status.st_uid == geteuid();
}

bool IsUnlinked(const Descriptor& descriptor) {
  struct stat status {};
  return fstat(descriptor.Get(), &status) == 0 && status.st_nlink == 0;
}

/// A run writes many files to its own folder and to the bridge's, and looking through a folder for
/// each of them would take ever longer.
bool JustSwept(const Path& folder) {
  constexpr size_t kRemembered = 4;
  static std::mutex mutex;
  static auto& latest = *new std::deque<Path>;
  const std::lock_guard lock(mutex);
  if (std::find(latest.begin(), latest.end(), folder) != latest.end()) return true;
  latest.push_front(folder);
  latest.resize(std::min(latest.size(), kRemembered));
  return false;
}

}  // namespace

Path Resolved(const Path& path) {
  if (path.empty()) Refuse("the output's name is empty");
  std::error_code error;
  Path resolved = fs::weakly_canonical(fs::absolute(path), error);
  if (error) Refuse("{}: cannot write: {}", path.string(), error.message());
  return resolved.has_filename() ? resolved : resolved.parent_path();
}

Staged StageBeside(const Path& path, bool folder) {
  static std::atomic<int> serial = 0;
  const Path target = Resolved(path);
  if (!JustSwept(target.parent_path()) || folder) RemoveLeftovers(target.parent_path());
  for (;;) {
    Staged staged{target.parent_path() / fmt::format(".{}{}{}-{}",
                                                     target.filename().string().substr(0, 200),
                                                     MarkOfThisMachine(), getpid(), serial++)};
    const char* name = staged.path.c_str();
    if (!folder) {
      staged.held = Descriptor(open(name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666));
    } else if (mkdir(name, 0700) == 0) {
      staged.held = Open(staged.path);
      if (staged.held.Get() < 0 && errno == ENOENT) continue;
    }
    if (staged.held.Get() < 0 && errno != EEXIST)
      Refuse("{}: cannot write: {}", path.string(), LastSystemError());
    // Until it is locked, another process may take it for a leftover.
    if (staged.held.Get() >= 0 && TryLock(staged.held) && !IsUnlinked(staged.held)) return staged;
  }
}

void RemoveLeftovers(const Path& folder) {
  const std::string mark = MarkOfThisMachine();
  std::error_code error;
  for (fs::directory_iterator entry(folder, error), end; !error && entry != end;
       entry.increment(error)) {
    const std::string name = entry->path().filename();
    const size_t at = name.rfind(mark);
    if (!name.starts_with('.') || at == std::string::npos) continue;
    const Descriptor held = Open(entry->path());
    if (!IsOurs(held) || flock(held.Get(), LOCK_EX | LOCK_NB) != 0) continue;
    // A folder that had been moved aside, and that nothing has replaced, is put back.
    std::error_code ignored;
    const Path target = folder / name.substr(1, at - 1);
    if (!fs::exists(target, ignored)) fs::rename(entry->path() / "replaced", target, ignored);
    fs::remove_all(entry->path(), ignored);
  }
}

bool TryLock(const Descriptor& descriptor) {
  return flock(descriptor.Get(), LOCK_EX | LOCK_NB) == 0 || errno != EWOULDBLOCK;
}

void Sync(const Path& path) { fsync(Open(path).Get()); }

}  // namespace spu
