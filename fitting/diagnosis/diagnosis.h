#pragma once

#include <string>
#include <vector>

#include "spu/board/presets.h"
#include "spu/board/run.h"

namespace spu {

/// A broken part, or in Diagnosis::notes a remark on one that works.
struct Fault {
  /// For a fault, one of FaultKinds or "readout-inverted". For a note, "out-of-tolerance",
  /// "changed", "close-lags" or "unexplained".
  std::string kind;
  std::string part;
  std::string evidence;
  /// What to look at on the bench.
  std::string check;
  /// How often a fault that is named this clearly was the right one, on simulated boards: 0.99, or
  /// an equal share among its alternatives. It is 0 where the diagnosis is not `explained`.
  double confidence = 0;
  /// Other kinds that the run cannot tell from this one.
  std::vector<std::string> alternatives;
};

struct Untested {
  std::string part;
  std::string reason;
};

struct Diagnosis {
  std::vector<Fault> faults;
  std::vector<Fault> notes;
  std::vector<Untested> untested;
  /// The nominal device with its faulty parts marked unusable, and its switches as they were found.
  /// A diagnosis that is not `explained` leaves it as it was.
  Device marked;
  /// False if the model, with these faults in it, is still far off the run. The faults are then
  /// only suspects: the run or the nominal device may be at fault, and not the board.
  bool explained = true;
  /// Whether it locked on to the board's noise_source. `bench` tells how, or why not, and which
  /// flaws it found. A flaw is no fault: every working board has some.
  bool locked = false;
  std::vector<Finding> bench;
};

struct DiagnoseOptions {
  Tolerances tolerances;
  int threads = 0;
  std::vector<Band> excluded;
  /// As for a fit.
  bool lock = true;
};

/// Names the broken parts, each once by its cause. Any run will do; PlanDiagnosis gives one that
/// tests everything. If `nominal` is an earlier fit, notes also tell what has changed since.
Diagnosis Diagnose(const Run& run, const Device& nominal, const DiagnoseOptions& options = {});

/// Every bank with the couplers off. Then disjoint pairs at once, in both polarities, with first
/// one and then the other cell driven: 32 captures for 8 cells.
Plan PlanDiagnosis(const Device& device, int64_t samples = 1 << 19);

/// The paper's scan: one cell driven at a time, alone and then coupled to each other cell in each
/// polarity. The banks' captures come first, so that Diagnose can use it too.
Plan PlanScan(const Device& device, int64_t samples_each = 1 << 14);

}  // namespace spu
