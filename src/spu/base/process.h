#pragma once

#include <sys/types.h>

#include <chrono>
#include <optional>
#include <string>
#include <vector>

#include "spu/base/files.h"

namespace spu {

using Deadline = std::chrono::steady_clock::time_point;
Deadline DeadlineIn(double seconds);

/// One of spukit's own programs: where the environment's `variable` says, or else beside the
/// program or the library that holds this code, or in the bin folder beside that.
Path FindWorker(const char* name, const char* variable);

struct ProcessOptions {
  /// The program and its arguments. No shell sees them.
  std::vector<std::string> command;
  /// The file that takes its standard output and error.
  Path log;
  /// Its working folder; ours if empty.
  Path folder;
  /// "NAME=value" entries that replace our environment.
  std::optional<std::vector<std::string>> environment;
  /// Whether its descriptor kChannel is a socket to us.
  bool channel = false;
  /// Whether that socket is its standard input and output instead.
  bool talks = false;
  /// Whether it runs under spu-keeper, which kills it with all that it has started, even if we are
  /// killed outright.
  bool watched = false;
};

/// A spawned program in a process group of its own, which is killed with this object.
class Process {
 public:
  static constexpr int kChannel = 3, kLifeline = 4;
  enum class Transfer { kDone, kClosed, kTimedOut };

  /// Throws InputError if the program cannot be started.
  explicit Process(const ProcessOptions& options);
  Process(const Process&) = delete;
  Process& operator=(const Process&) = delete;
  ~Process();

  Transfer Send(const void* data, size_t bytes, Deadline deadline);
  Transfer Receive(void* data, size_t bytes, Deadline deadline);
  /// A line without its end, cut at limits::kLineBytes.
  Transfer ReceiveLine(std::string& line, Deadline deadline);
  /// Tells it that we will send no more.
  void EndInput();
  /// "" if it exits with status 0, else how it ended; nothing if it outlasts the deadline.
  std::optional<std::string> Wait(Deadline deadline);
  /// The last lines that it printed, made printable.
  std::string LastWords() const;

 private:
  bool Ready(short events, Deadline deadline) const;

  /// Kills the program, with all that it has started, if it still runs.
  void Stop();

  pid_t pid_ = -1;
  /// The keeper of a watched program waits for the end of this socket.
  Descriptor lifeline_;
  Path log_;
  Descriptor channel_;
};

}  // namespace spu
