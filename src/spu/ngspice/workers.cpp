#include "spu/ngspice/workers.h"

#include <algorithm>
#include <cstdlib>

#include <set>
#include "spu/base/error.h"
#include "spu/base/files.h"
#include "spu/base/folders.h"
#include "spu/base/notices.h"
#include "spu/base/process.h"
#include "spu/base/text.h"

namespace spu {
namespace {

constexpr int kJobsPerWorker = 200;
static_assert(protocol::kChannel == Process::kChannel);

/// ngspice runs the commands in start-up files of the working and the home folder, and misreads
/// numbers under a decimal comma. So it gets an empty folder for both, and next to no environment.
ProcessOptions Confined(const Path& folder) {
  WriteFile(folder / ".spiceinit", "");
  WriteFile(folder / "spinit", "");
  std::vector<std::string> environment = {"HOME=" + folder.string(),
                                          "SPICE_SCRIPTS=" + folder.string(), "LC_ALL=C",
                                          "OMP_NUM_THREADS=1"};
  if (const char* libraries = std::getenv("LD_LIBRARY_PATH"))
    environment.push_back(std::string("LD_LIBRARY_PATH=") + libraries);
  return {{FindWorker("spu-spice-worker", "SPUKIT_SPICE_WORKER")},
          folder / "log",
          folder,
          environment,
          true};
}

/// Tells the user of each warning once. How the search for an operating point goes is no warning.
void PassOnWarnings(const std::string& said, const std::string& subject) {
  static std::mutex mutex;
  static std::set<std::string> told;
  for (const std::string& line : Split(said, '\n')) {
    const std::string lower = Lower(line);
    const auto has = [&](const char* words) { return lower.find(words) != std::string::npos; };
    if (!(has("warning") || has("ignored")) || has("step") || has("model issue") || has("singular"))
      continue;
    const std::string message =
        fmt::format("of {}, ngspice says: {}", Printable(subject), Printable(Trim(line), 200));
    if (const std::lock_guard lock(mutex); !told.insert(message).second) continue;
    Warn(message);
  }
}

}  // namespace

SpiceWorkers& WorkersForBias() {
  constexpr double kSeconds = 3;
  static SpiceWorkers workers(kSeconds);
  return workers;
}

struct SpiceWorkers::Worker {
  ScratchFolder folder;
  Process process{Confined(folder.Where())};
  int jobs = 0;
};

SpiceWorkers::SpiceWorkers(double timeout_s) : timeout_s_(timeout_s) {}
SpiceWorkers::~SpiceWorkers() = default;

std::vector<double> SpiceWorkers::Run(protocol::Request request, const WorkerDeck& deck,
                                      std::span<const double> currents) {
  std::unique_ptr<Worker> worker;
  if (const std::lock_guard lock(mutex_); !idle_.empty()) {
    worker = std::move(idle_.back());
    idle_.pop_back();
  }
  if (!worker) worker = std::make_unique<Worker>();
  Process& process = worker->process;

  // A card takes ngspice about 0.1 µs a step, so this allows a hundred times that.
  const auto cards = static_cast<double>(std::count(deck.text.begin(), deck.text.end(), '\n'));
  const double seconds =
      timeout_s_ > 0 ? timeout_s_ : 60 + 1e-5 * cards * static_cast<double>(request.steps);
  const Deadline deadline = DeadlineIn(seconds);
  const auto require = [&](Process::Transfer transfer) {
    if (transfer == Process::Transfer::kTimedOut) {
      Fail("ngspice gave no answer within {:.3g} s, and was stopped{}{}", seconds,
           deck.finds_operating_point
               ? "; the circuit may have no operating point, so check its supplies"
               : "",
           process.LastWords());
    }
    if (transfer == Process::Transfer::kClosed) {
      const std::string ending = process.Wait(DeadlineIn(2)).value_or("");
      Fail("ngspice {} before it had answered{}", ending.empty() ? "ended" : ending,
           process.LastWords());
    }
  };
  request.finds_operating_point = deck.finds_operating_point ? 1 : 0;
  request.deck_bytes = deck.text.size();
  request.nets_bytes = deck.nets.size();
  require(process.Send(&request, sizeof request, deadline));
  require(process.Send(deck.text.data(), deck.text.size(), deadline));
  require(process.Send(deck.nets.data(), deck.nets.size(), deadline));
  require(process.Send(currents.data(), currents.size_bytes(), deadline));

  protocol::Reply reply;
  require(process.Receive(&reply, sizeof reply, deadline));
  if (reply.values > uint64_t{1} << 30 || reply.said_bytes > 1 << 20)
    Fail("the ngspice worker's answer is garbled");
  std::vector<double> values(reply.values);
  std::string said(reply.said_bytes, '\0');
  require(process.Receive(values.data(), values.size() * sizeof(double), deadline));
  require(process.Receive(said.data(), said.size(), deadline));
  if (reply.failed != 0) {
    std::string words;
    for (const std::string& line : Split(Trim(said), '\n')) words += "\n  " + Printable(line, 200);
    Fail("ngspice failed:{}", words);
  }
  if (!deck.subject.empty()) PassOnWarnings(said, deck.subject);
  if (++worker->jobs < kJobsPerWorker) {
    const std::lock_guard lock(mutex_);
    idle_.push_back(std::move(worker));
  }
  return values;
}

}  // namespace spu
