#include "spu/base/notices.h"

#include <fmt/core.h>

#include <atomic>
#include <exception>
#include <mutex>
#include <utility>

namespace spu {
namespace {
std::mutex handlers_mutex;
NoticeHandlers current_handlers;
std::atomic<int> open_subtasks = 0;
}  // namespace

NoticeHandlers SetNoticeHandlers(NoticeHandlers handlers) {
  const std::lock_guard lock(handlers_mutex);
  return std::exchange(current_handlers, std::move(handlers));
}

void Warn(const std::string& message) {
  const std::lock_guard lock(handlers_mutex);
  if (current_handlers.warning) {
    current_handlers.warning(message);
  } else {
    fmt::print(stderr, "warning: {}\n", message);
  }
}

SubTask::SubTask(std::string task, int64_t index, int64_t count)
    : task_(std::move(task)), index_(index), count_(count) {
  if (count_ > 0) ReportProgress(task_, static_cast<double>(index_) / static_cast<double>(count_));
  ++open_subtasks;
}

SubTask::~SubTask() {
  --open_subtasks;
  if (count_ > 0 && std::uncaught_exceptions() == 0)
    ReportProgress(task_, static_cast<double>(index_ + 1) / static_cast<double>(count_));
}

void SubTask::Report(double done) const {
  const std::lock_guard lock(handlers_mutex);
  if (current_handlers.progress) current_handlers.progress(task_, done);
}

void ReportProgress(const std::string& task, double done) {
  if (open_subtasks > 0) return;
  const std::lock_guard lock(handlers_mutex);
  if (current_handlers.progress) current_handlers.progress(task, done);
}

}  // namespace spu
