#pragma once

#include <vector>

#include "fitting/likelihood/findings.h"
#include "fitting/likelihood/joint_problem.h"
#include "fitting/likelihood/residual_statistics.h"

namespace spu {

/// Clipping this often takes about 0.4% off a variance.
constexpr double kHarmfulClipping = 2e-3;

struct Judgement {
  /// Overall, then for each capture and each cell.
  std::vector<Goodness> goodness;
  /// Of the kinds "misfit" and "small-misfit".
  std::vector<Finding> findings;
  /// The factor by which scatter beyond chance should widen the error bars.
  double widening = 1;
  /// The same if the misfit is smooth, and so does not average out over the bins.
  double smooth_widening = 1;
};

/// Each view's model spectra, at the problem's present state.
std::vector<Matrix> ModelsOf(const JointProblem& problem);

/// Tests the views against those spectra, and blames a misfit on a channel or a coupler.
Judgement Judge(const JointProblem& problem, const std::vector<Matrix>& models);

/// "a spur", "a stray resonance" or "a dip", by the width and the sign of a band's misfit.
std::string LikelyCause(Index bins, double ratio);

}  // namespace spu
