#include "spu/base/folders.h"

#include <fcntl.h>

#include <algorithm>

#include "spu/base/error.h"
#include "spu/base/input_guard.h"

namespace spu {
namespace {

namespace fs = std::filesystem;

Path CheckedFolder(const Path& path) {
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
  return folder;
}

}  // namespace

ScratchFolder::ScratchFolder() : ScratchFolder(fs::temp_directory_path() / "spukit-scratch") {}

ScratchFolder::ScratchFolder(const Path& path) : staged_(StageBeside(path, true)) {}

ScratchFolder::~ScratchFolder() {
  std::error_code ignored;
  fs::remove_all(staged_.path, ignored);
}

FolderLock::FolderLock(const Path& folder)
    : descriptor_(open(folder.c_str(), O_RDONLY | O_CLOEXEC)) {
  if (!TryLock(descriptor_))
    Refuse("{}: another process is writing to this folder", folder.string());
}

OutputFolder::OutputFolder(const Path& path, bool force)
    : named_(path),
      path_(CheckedFolder(path)),
      force_(force),
      scratch_(path),
      staging_(scratch_.Where() / "new") {
  LockWhatIsThere();
  fs::create_directory(staging_);
}

void OutputFolder::LockWhatIsThere() {
  old_.reset();
  if (!fs::exists(path_)) return;
  old_.emplace(named_);
  if (!force_ && !fs::is_empty(path_)) {
    Refuse("{}: the folder is not empty; name a new one, or replace it with --force",
           named_.string());
  }
  for (const fs::directory_entry& entry :
       fs::recursive_directory_iterator(named_, fs::directory_options::skip_permission_denied)) {
    if (entry.is_symlink()) continue;
    if (entry.is_directory()) const FolderLock tried(entry.path());
    InputGuard::RequireSpare(entry.path(), named_);
  }
}

FolderLock OutputFolder::Commit() {
  LockWhatIsThere();
  FolderLock lock(staging_);
  const Path replaced = scratch_.Where() / "replaced";
  if (old_) {
    // The old folder goes only once the new one would outlast a loss of power.
    for (const fs::directory_entry& entry : fs::recursive_directory_iterator(staging_))
      Sync(entry.path());
    Sync(staging_);
    fs::permissions(staging_, fs::status(path_).permissions() | fs::perms::owner_all);
    fs::rename(path_, replaced);
  }
  std::error_code error;
  fs::rename(staging_, path_, error);
  if (error && old_) fs::rename(replaced, path_);
  if (error) Fail("{}: cannot write: {}", named_.string(), error.message());
  Sync(path_.parent_path());
  return lock;
}

}  // namespace spu
