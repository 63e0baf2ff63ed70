#pragma once

#include <string>
#include <vector>

#include "spu/board/presets.h"
#include "spu/documents/json.h"
#include "spu/lab/hardware.h"
#include "spu/linalg/matrix.h"

namespace spu {

/// What a study file says. docs/studies.md has the format.
struct Study {
  struct Variation {
    std::string name;
    /// A grid, which boards go through in turn; or else drawn evenly from low to high.
    std::vector<double> values;
    double low = 0, high = 0;
  };

  std::string name;
  Device device;
  int64_t boards = 0;
  uint64_t seed = 0;
  Tolerances tolerances;
  std::vector<Variation> vary;
  std::vector<std::string> steps;
  Engine engine = Engine::kNative;
  /// Boards take these in turn. If there are none, each draws one of this size (0: the board's) and
  /// reach.
  std::vector<Matrix> matrices;
  int target_size = 0;
  double target_reach = 0.08;
  int64_t fit_samples = 0, invert_samples = 1 << 20;
  /// A board passes if its outcome is at most this, and it has no fault or misfit.
  double limit = 0.02;

  bool Does(const std::string& step) const;
  /// The column that decides whether a board passes; "" if only faults do.
  std::string Outcome() const;
  /// The study as one board sees it: with its variations applied, each left with its one value.
  Study ForBoard(int64_t index) const;
};

/// Checks all of it, the ends of every variation included. Files that it names are in `folder`.
Study StudyFrom(const JsonNode& node, const Path& folder);
Study LoadStudy(const Path& path);
/// Whole, with the device and the matrices inside, so that it tells whether two studies are the
/// same.
Json ToJson(const Study& study);

}  // namespace spu
