#pragma once

#include <functional>
#include <string>

namespace spu {

/// Where the library's remarks go. By default warnings go to standard error, and progress nowhere.
struct NoticeHandlers {
  std::function<void(const std::string& message)> warning;
  /// `done` runs from 0 to 1 for each task.
  std::function<void(const std::string& task, double done)> progress;
};

/// Installs the process's handlers and returns the earlier ones. They are called one at a time.
NoticeHandlers SetNoticeHandlers(NoticeHandlers handlers);

}  // namespace spu
