#pragma once

#include <optional>

#include "spu/base/staging.h"

namespace spu {

/// A private folder in the system's temporary one, which is removed with all that it holds.
class ScratchFolder {
 public:
  ScratchFolder();
  /// Hidden beside `path` instead.
  explicit ScratchFolder(const Path& path);
  ScratchFolder(const ScratchFolder&) = delete;
  ScratchFolder& operator=(const ScratchFolder&) = delete;
  ~ScratchFolder();
  const Path& Where() const { return staged_.path; }

 private:
  Staged staged_;
};

/// Keeps other processes from filling or replacing a folder. Throws InputError if one is at it.
class FolderLock {
 public:
  explicit FolderLock(const Path& folder);

 private:
  Descriptor descriptor_;
};

/// A folder that is filled out of sight and appears under its name at Commit.
class OutputFolder {
 public:
  /// Throws InputError if `path` holds anything, unless `force` allows Commit to replace it. It
  /// never replaces a folder that holds an input, or in which another process is at work.
  OutputFolder(const Path& path, bool force);
  const Path& Staging() const { return staging_; }
  /// A caller that goes on filling the folder keeps the lock.
  FolderLock Commit();

 private:
  void LockWhatIsThere();

  Path named_, path_;
  bool force_;
  std::optional<FolderLock> old_;
  ScratchFolder scratch_;
  Path staging_;
};

}  // namespace spu
