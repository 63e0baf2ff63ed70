#include "spu/base/process.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <poll.h>
#include <spawn.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <cstring>
#include <thread>
#include <tuple>

#include "spu/base/error.h"
#include "spu/base/interrupt.h"
#include "spu/base/limits.h"
#include "spu/base/text.h"

namespace spu {
namespace {

using Clock = std::chrono::steady_clock;

std::vector<char*> Pointers(std::vector<std::string>& words) {
  std::vector<char*> pointers;
  pointers.reserve(words.size() + 1);
  for (std::string& word : words) pointers.push_back(word.data());
  pointers.push_back(nullptr);
  return pointers;
}

/// Two connected sockets. The second is for another program, and lies above the descriptors that
/// it is to be copied to there.
std::pair<Descriptor, Descriptor> SocketPair(const std::string& program) {
  std::array<int, 2> ends{};
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()) != 0)
    Fail("cannot open a channel to {}: {}", program, LastSystemError());
  const Descriptor low(ends[1]);
  return {Descriptor(ends[0]), Descriptor(fcntl(ends[1], F_DUPFD_CLOEXEC, Process::kLifeline + 1))};
}

}  // namespace

Path FindWorker(const char* name, const char* variable) {
  namespace fs = std::filesystem;
  static const int in_this_library = 0;
  if (const char* named = std::getenv(variable)) return fs::absolute(named);
  std::error_code ignored;
  std::vector<Path> homes = {fs::read_symlink("/proc/self/exe", ignored)};
  Dl_info library{};
  // In a program, that name is the word that started it. A file of that name in the working folder
  // is not the program, and the workers beside such a file must not be run.
  if (dladdr(&in_this_library, &library) != 0 && Path(library.dli_fname).has_parent_path())
    homes.insert(homes.begin(), fs::canonical(library.dli_fname, ignored));
  for (const Path& home : homes) {
    for (const char* folder : {".", "../bin", "../../bin"}) {
      Path path = home.parent_path() / folder / name;
      if (!home.empty() && fs::exists(path, ignored)) return path;
    }
  }
  Fail("{} is not installed beside spukit; {} can name it", name, variable);
}

Deadline DeadlineIn(double seconds) {
  const std::chrono::duration<double> wait(std::min(seconds, 1e9));
  return Clock::now() + std::chrono::duration_cast<Clock::duration>(wait);
}

Process::Process(const ProcessOptions& options) : log_(options.log) {
  const std::string& program = options.command[0];
  std::vector<std::string> command = options.command;
  Descriptor theirs, keepers;
  if (options.channel || options.talks) std::tie(channel_, theirs) = SocketPair(program);
  if (options.watched) {
    command.insert(command.begin(), FindWorker("spu-keeper", "SPUKIT_KEEPER"));
    std::tie(lifeline_, keepers) = SocketPair(program);
  }
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  if (options.channel) posix_spawn_file_actions_adddup2(&actions, theirs.Get(), kChannel);
  if (options.watched) posix_spawn_file_actions_adddup2(&actions, keepers.Get(), kLifeline);
  posix_spawn_file_actions_addopen(&actions, 0, "/dev/null", O_RDONLY, 0);
  posix_spawn_file_actions_addopen(&actions, 1, log_.c_str(), O_WRONLY | O_CREAT | O_TRUNC, 0600);
  posix_spawn_file_actions_adddup2(&actions, 1, 2);
  if (options.talks) {
    for (const int stream : {0, 1})
      posix_spawn_file_actions_adddup2(&actions, theirs.Get(), stream);
  }
  if (!options.folder.empty()) {
    posix_spawn_file_actions_addchdir_np(&actions, options.folder.c_str());
  }
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  sigset_t ignored_here;
  sigemptyset(&ignored_here);
  sigaddset(&ignored_here, SIGXFSZ);
  sigaddset(&ignored_here, SIGPIPE);
  posix_spawnattr_setsigdefault(&attributes, &ignored_here);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETPGROUP | POSIX_SPAWN_SETSIGDEF);

  std::vector<std::string> environment = options.environment.value_or(std::vector<std::string>());
  int status =
      posix_spawnp(&pid_, command[0].c_str(), &actions, &attributes, Pointers(command).data(),
                   options.environment ? Pointers(environment).data() : environ);
  posix_spawn_file_actions_destroy(&actions);
  posix_spawnattr_destroy(&attributes);
  if (status != 0) pid_ = -1;
  keepers = Descriptor();
  // The keeper tells whether it could start the program.
  while (status == 0 && options.watched && read(lifeline_.Get(), &status, sizeof status) < 0 &&
         errno == EINTR) {
  }
  if (status != 0) {
    Stop();
    Refuse("{}: cannot run it: {}", program, std::generic_category().message(status));
  }
}

Process::~Process() { Stop(); }

void Process::Stop() {
  if (pid_ < 0) return;
  if (lifeline_.Get() >= 0) {
    shutdown(lifeline_.Get(), SHUT_RDWR);
  } else {
    kill(-pid_, SIGKILL);
  }
  while (waitpid(pid_, nullptr, 0) < 0 && errno == EINTR) {
  }
  pid_ = -1;
}

bool Process::Ready(short events, Deadline deadline) const {
  pollfd request{channel_.Get(), events, 0};
  do {
    CheckInterrupt();
    if (poll(&request, 1, 50) > 0) return true;
  } while (Clock::now() < deadline);
  return false;
}

Process::Transfer Process::Send(const void* data, size_t bytes, Deadline deadline) {
  for (size_t done = 0; done < bytes;) {
    if (!Ready(POLLOUT, deadline)) return Transfer::kTimedOut;
    const ssize_t put = send(channel_.Get(), static_cast<const char*>(data) + done, bytes - done,
                             MSG_NOSIGNAL | MSG_DONTWAIT);
    if (put < 0 && errno != EINTR && errno != EAGAIN) return Transfer::kClosed;
    done += std::max<ssize_t>(put, 0);
  }
  return Transfer::kDone;
}

Process::Transfer Process::Receive(void* data, size_t bytes, Deadline deadline) {
  for (size_t done = 0; done < bytes;) {
    if (!Ready(POLLIN, deadline)) return Transfer::kTimedOut;
    const ssize_t got = recv(channel_.Get(), static_cast<char*>(data) + done, bytes - done, 0);
    if (got == 0 || (got < 0 && errno != EINTR)) return Transfer::kClosed;
    done += std::max<ssize_t>(got, 0);
  }
  return Transfer::kDone;
}

Process::Transfer Process::ReceiveLine(std::string& line, Deadline deadline) {
  line.clear();
  for (char letter = 0; line.size() < limits::kLineBytes; line += letter) {
    const Transfer transfer = Receive(&letter, 1, deadline);
    if (transfer != Transfer::kDone) return transfer;
    if (letter == '\n') break;
  }
  return Clock::now() > deadline ? Transfer::kTimedOut : Transfer::kDone;
}

void Process::EndInput() { shutdown(channel_.Get(), SHUT_WR); }

std::optional<std::string> Process::Wait(Deadline deadline) {
  int status = 0;
  for (pid_t ended = 0; ended != pid_; ended = waitpid(pid_, &status, WNOHANG)) {
    if (ended < 0 && errno != EINTR) Fail("lost track of a program: {}", LastSystemError());
    CheckInterrupt();
    if (Clock::now() > deadline) return std::nullopt;
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
  pid_ = -1;
  if (WIFSIGNALED(status)) {
    return fmt::format("was killed by signal {} ({})", WTERMSIG(status),
                       strsignal(WTERMSIG(status)));
  }
  return WEXITSTATUS(status) == 0 ? "" : fmt::format("exited with status {}", WEXITSTATUS(status));
}

std::string Process::LastWords() const {
  constexpr int64_t kBytes = 1500;
  const InputFile log(log_);
  std::string words;
  for (const std::string& line :
       Split(log.ReadUpTo(std::max<int64_t>(0, log.Size() - kBytes), kBytes), '\n')) {
    if (!Trim(line).empty()) words += "\n  " + Printable(Trim(line), 300);
  }
  return words;
}

}  // namespace spu
