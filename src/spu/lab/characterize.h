#pragma once

#include <map>
#include <optional>
#include <string>

#include "fitting/api/board_fit.h"
#include "fitting/diagnosis/diagnosis.h"
#include "spu/acquire/backend.h"
#include "spu/base/path.h"

namespace spu {

struct CharacterizeOptions {
  /// For the fit; 0 for DefaultFitSamples. The diagnosis takes its own.
  int64_t samples = 0;
  FitOptions fit;
  Tolerances tolerances;
  /// For the fit of a board with no fault, in place of planning anew.
  std::optional<Plan> plan;
  bool force = false;

  /// Sets tolerances by name. Each goes to the diagnosis, the fit or both, whichever uses it.
  void SetTolerances(const std::map<std::string, double>& limits, const Device& nominal);
};

struct Characterization {
  Diagnosis diagnosis;
  /// The fit of the parts that work. Its device marks the others as unusable.
  BoardFit fit;
  Run run;

  bool Healthy() const {
    return diagnosis.faults.empty() && diagnosis.explained && fit.Record().acceptable;
  }
};

/// 2²⁰ for eight channels, and in proportion for others. It is more where a chip lasts over 32
/// samples, or where the cells must be read in turns.
int64_t DefaultFitSamples(const Device& device);

/// Diagnoses the board, then plans, captures and fits what is healthy. The runs stay in memory.
Characterization Characterize(const Device& nominal, Backend& board,
                              const CharacterizeOptions& options = {});

/// The same, leaving fitted.json, report.html, diagnosis-run and fit-run in a folder. For a
/// simulator the folder appears whole; for a real board it fills as captures come, and the same
/// call resumes.
Characterization CharacterizeInto(const Path& folder, const Device& nominal, Backend& board,
                                  const CharacterizeOptions& options = {});

}  // namespace spu
