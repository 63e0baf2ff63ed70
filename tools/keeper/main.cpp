// Runs a lab's program for spukit, and kills it with all that it has started once spukit lets go
// or dies. A process group would not do for that, as a child can leave it. Here the keeper is a
// subreaper: every orphan among the program's descendants becomes its child.
//
// Usage: spu-keeper PROGRAM [ARGUMENT]...
// Descriptor kLifeline is a socket to spukit. The keeper sends it one int, which is 0 or the errno
// of a failed start. It then ends as the program does.

#include <fcntl.h>
#include <poll.h>
#include <spawn.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <filesystem>
#include <fstream>
#include <sstream>
#include <string>

#include "spu/base/process.h"

namespace {

constexpr int kLifeline = spu::Process::kLifeline;

void KillChildren() {
  std::error_code error;
  for (std::filesystem::directory_iterator entry("/proc", error), end; !error && entry != end;
       entry.increment(error)) {
    // The line reads "PID (NAME) STATE PARENT ...", and a name may hold any character.
    std::string line;
    std::getline(std::ifstream(entry->path() / "stat"), line, '\0');
    pid_t pid = 0, parent = 0;
    char state = 0;
    std::istringstream(line) >> pid;
    std::istringstream(line.substr(line.rfind(')') + 1)) >> state >> parent;
    if (pid > 0 && parent == getpid()) kill(pid, SIGKILL);
  }
}

/// Each child that dies hands its own children over, until none is left. One that we may not kill,
/// such as a child of sudo, is given up after a second.
void KillDescendants() {
  constexpr int kMostRounds = 1000, kMicrosecondsOfRound = 1000;
  for (int round = 0; round < kMostRounds; ++round) {
    KillChildren();
    pid_t ended = 0;
    while ((ended = waitpid(-1, nullptr, WNOHANG)) > 0) {
    }
    if (ended < 0) return;
    usleep(kMicrosecondsOfRound);
  }
}

int EndLike(int status) {
  if (!WIFSIGNALED(status)) return WEXITSTATUS(status);
  const rlimit no_core{0, 0};
  setrlimit(RLIMIT_CORE, &no_core);
  std::signal(WTERMSIG(status), SIG_DFL);
  return std::raise(WTERMSIG(status));
}

/// The program gets a process group of its own, and no blocked signals.
int Start(char** words, pid_t& program) {
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETPGROUP | POSIX_SPAWN_SETSIGMASK);
  const int error = posix_spawnp(&program, words[0], nullptr, &attributes, words, environ);
  posix_spawnattr_destroy(&attributes);
  return error;
}

}  // namespace

int main(int count, char** words) {
  if (count < 2 || fcntl(kLifeline, F_SETFD, FD_CLOEXEC) != 0) return 2;
  prctl(PR_SET_CHILD_SUBREAPER, 1);
  sigset_t child_ended;
  sigemptyset(&child_ended);
  sigaddset(&child_ended, SIGCHLD);
  std::signal(SIGCHLD, SIG_DFL);
  sigprocmask(SIG_BLOCK, &child_ended, nullptr);
  std::array<pollfd, 2> watched = {
      {{kLifeline, POLLIN, 0}, {signalfd(-1, &child_ended, SFD_CLOEXEC), POLLIN, 0}}};

  pid_t program = 0;
  const int error = Start(words + 1, program);
  send(kLifeline, &error, sizeof error, MSG_NOSIGNAL);
  if (error != 0) return 1;
  // spukit must see the end of the program's output when the program closes it.
  close(STDIN_FILENO);
  close(STDOUT_FILENO);

  while (watched[0].revents == 0) {
    signalfd_siginfo unused{};
    if (poll(watched.data(), watched.size(), -1) <= 0 || watched[1].revents == 0 ||
        read(watched[1].fd, &unused, sizeof unused) < 0)
      continue;
    int status = 0;
    for (pid_t ended = 0; (ended = waitpid(-1, &status, WNOHANG)) > 0;) {
      if (ended == program) return EndLike(status);
    }
  }
  KillDescendants();
  return 1;
}
