#pragma once

#include <cstdint>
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

void Warn(const std::string& message);
void ReportProgress(const std::string& task, double done);

/// Step `index` of `count` of a larger task. While one lives, no other progress is reported.
class SubTask {
 public:
  SubTask(std::string task, int64_t index, int64_t count);
  SubTask(const SubTask&) = delete;
  SubTask& operator=(const SubTask&) = delete;
  ~SubTask();
  /// Reports the larger task's progress all the same.
  void Report(double done) const;

 private:
  std::string task_;
  int64_t index_, count_;
};

}  // namespace spu
