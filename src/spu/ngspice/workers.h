#pragma once

#include <memory>
#include <mutex>
#include <span>
#include <string>
#include <vector>

#include "spu/base/files.h"
#include "spu/ngspice/protocol.h"

namespace spu {

struct WorkerDeck {
  std::string text;
  /// The nets to return, parted by blanks.
  std::string nets;
  /// Whether ngspice must first find the operating point, as a circuit that is not linear needs.
  bool finds_operating_point = false;
  /// What the user is told that ngspice's warnings are about. Without it they are not passed on.
  std::string subject;
};

/// ngspice in processes of its own, since it holds one circuit at a time, can crash or hang, and
/// grows. Each thread that calls gets a worker; workers are renewed as they age or fail.
/// One pool serves either transients or sweeps, as ngspice keeps `save none` for good.
class SpiceWorkers {
 public:
  /// With `timeout_s` 0, a job's deadline follows from its size.
  explicit SpiceWorkers(double timeout_s = 0);
  ~SpiceWorkers();

  /// Throws Error, with ngspice's words, for any error, crash or hang.
  std::vector<double> Run(protocol::Request request, const WorkerDeck& deck,
                          std::span<const double> currents = {});

 private:
  struct Worker;

  double timeout_s_;
  std::mutex mutex_;
  std::vector<std::unique_ptr<Worker>> idle_;
};

/// The pool for operating points and for what single devices do, which all callers share.
SpiceWorkers& WorkersForBias();

}  // namespace spu
