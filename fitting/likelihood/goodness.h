#pragma once

#include <vector>

#include "fitting/likelihood/joint_problem.h"

namespace spu {

/// The chance that one family of tests rejects a right model. There are six families.
constexpr double kFalseAlarm = 5e-5;

/// Clipping this often takes about 0.4% off a variance.
constexpr double kHarmfulClipping = 2e-3;

struct Judgement {
  /// Overall, then for each capture and each cell.
  std::vector<Goodness> goodness;
  /// Of the kinds "misfit" and "small-misfit".
  std::vector<Finding> findings;
  /// The factor by which scatter beyond chance should widen the error bars.
  double widening = 1;
};

/// Each view's model spectra, at the problem's present state.
std::vector<Matrix> ModelsOf(const JointProblem& problem);

/// Tests the views against those spectra, and blames a misfit on a cell or a coupler.
Judgement Judge(const JointProblem& problem, const std::vector<Matrix>& models);

/// Whether any finding is of a kind that makes a fit unacceptable.
bool AnyFails(const std::vector<Finding>& findings);

/// "a spur", "a stray resonance" or "a dip", by the width and the sign of a band's misfit.
std::string LikelyCause(Index bins, double ratio);

}  // namespace spu
