#include "spu/base/input_guard.h"

#include <sys/stat.h>

#include <optional>

#include "spu/base/error.h"

namespace spu {
namespace {

InputGuard*& GuardOfThisThread() {
  thread_local InputGuard* guard = nullptr;
  return guard;
}

std::optional<std::pair<dev_t, ino_t>> IdentityOf(const Path& file) {
  struct stat status {};
  if (stat(file.c_str(), &status) != 0 || !S_ISREG(status.st_mode)) return std::nullopt;
  return std::pair(status.st_dev, status.st_ino);
}

[[noreturn]] void RefuseToDestroy(const Path& input, const Path& output) {
  Refuse("{}: writing it would destroy the input {}; name another output", output.string(),
         input.string());
}

}  // namespace

InputGuard::InputGuard(std::vector<Path> outputs) : outputs_(std::move(outputs)) {
  if (GuardOfThisThread() == nullptr) GuardOfThisThread() = this;
}

InputGuard::~InputGuard() {
  if (GuardOfThisThread() == this) GuardOfThisThread() = nullptr;
}

void InputGuard::Keep(const Path& input) {
  InputGuard* guard = GuardOfThisThread();
  const auto identity = guard != nullptr ? IdentityOf(input) : std::nullopt;
  if (!identity) return;
  guard->inputs_[*identity] = input;
  for (const Path& output : guard->outputs_) {
    if (IdentityOf(output) == identity) RefuseToDestroy(input, output);
  }
}

void InputGuard::RequireSpare(const Path& file, const Path& output) {
  const InputGuard* guard = GuardOfThisThread();
  const auto identity = guard != nullptr ? IdentityOf(file) : std::nullopt;
  if (!identity) return;
  const auto input = guard->inputs_.find(*identity);
  // A scratch file that was read may be gone by now, and another file may have its inode.
  if (input != guard->inputs_.end() && IdentityOf(input->second) == identity)
    RefuseToDestroy(input->second, output);
}

InputGuard::OwnFiles::OwnFiles() : paused_(std::exchange(GuardOfThisThread(), nullptr)) {}

InputGuard::OwnFiles::~OwnFiles() { GuardOfThisThread() = paused_; }

}  // namespace spu
