#pragma once

#include <optional>
#include <string>
#include <vector>

#include "fitting/data/traces/measurement.h"
#include "spu/board/presets.h"
#include "spu/board/run.h"

namespace spu {

/// A broken part, or in Diagnosis::notes a remark on one that works.
struct Fault {
  /// For a fault, one of FaultKinds, "readout-inverted" or CircuitFaultKinds. For a note,
  /// "out-of-tolerance", "changed", "close-lags" or "unexplained".
  std::string kind;
  std::string part;
  std::string evidence;
  /// What to look at on the bench.
  std::string check;
  /// The probability that it is this fault, and not one of its alternatives or none, from the
  /// evidence for each. It takes the model as right, so it is 0 where the diagnosis is not
  /// `explained`, and for a note.
  double confidence = 0;
  /// What the data cannot tell from this fault: on a board other kinds, on a circuit other parts.
  std::vector<std::string> alternatives;
  /// On a circuit, the value that was found for a part that is off, or for a stuck control.
  std::optional<Estimate> found;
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
  /// A circuit gets the values that were found. A diagnosis that is not `explained` leaves it as
  /// it was.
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
  /// A circuit has its own.
  Tolerances tolerances;
  int threads = 0;
  std::vector<Band> excluded;
  /// As for a fit.
  bool lock = true;
  /// As for a circuit's fit.
  std::optional<Band> band;
  bool filtered = false;
};

/// Names the broken parts, each once by its cause. Any run will do; PlanDiagnosis gives one that
/// tests everything. If `nominal` is an earlier fit, notes also tell what has changed since.
Diagnosis Diagnose(const Run& whole, const Device& nominal, const DiagnoseOptions& options = {});

/// The same for a circuit, from any runs and recordings that its fit takes. Each part is tested by
/// how much likelier the data are if it alone is free of its tolerance.
Diagnosis DiagnoseCircuit(const std::vector<Run>& runs,
                          const std::vector<Measurement>& measurements, const Device& nominal,
                          const DiagnoseOptions& options = {});

/// Every bank with the couplers off. Then disjoint pairs at once, in both polarities, with first
/// one and then the other cell driven: 32 captures for 8 cells. For a circuit, 8 settings over
/// which every control varies, or one if it has none.
Plan PlanDiagnosis(const Device& device, int64_t samples = 1 << 19);

/// The paper's scan: one cell driven at a time, alone and then coupled to each other cell in each
/// polarity. The banks' captures come first, so that Diagnose can use it too.
Plan PlanScan(const Device& device, int64_t samples_each = 1 << 14);

}  // namespace spu
