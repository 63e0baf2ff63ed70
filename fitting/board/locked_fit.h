#pragma once

#include <functional>

#include "fitting/likelihood/fit.h"
#include "fitting/likelihood/joint_problem.h"
#include "spu/board/run.h"

namespace spu {

struct LockedFitOptions {
  /// As FitRequest::Impose: brings a rough fit to its scale, and says what is held and what is
  /// free.
  std::function<JointOptions(const std::vector<Scene>&, Device&, std::string& anchor)> impose;
  /// As FlawSearch has it.
  bool exact_coils = true;
  std::vector<Band> excluded;
  int threads = 0;
};

/// Locks on to the noise of a run, and fits the board and its flaws to the response from every
/// source to every channel. `rough` is where it starts, and `declared` is the device as the user
/// gave it, at the run's rate. The result has no spectra, and its record is not concluded. Throws
/// NoLock.
BoardFit FitLocked(const Run& run, Device rough, const Device& declared,
                   const LockedFitOptions& options);

}  // namespace spu
