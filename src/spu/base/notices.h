#pragma once

#include <cstdint>
#include <string>

#include "spu/base/notice_handlers.h"

namespace spu {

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
