#pragma once

#include <vector>

#include "fitting/likelihood/joint_problem.h"

namespace spu {

/// What a score test needs: the likelihood of the variables that a trial frees beyond a solved
/// problem's, to second order and with all others at their best. The trial need not be solved. It
/// starts a value that the problem lacks at a small seed.
struct AddedVariables {
  AddedVariables(const JointProblem& problem, JointProblem& trial);

  /// The fall in cost if these alone were free.
  double LikelihoodGain(const std::vector<int>& which) const;

  std::vector<Parameter> parameters;
  /// At the values that the problem held them at, in shares of the seeds or else in the values.
  Vector score;
  Matrix information;
  /// An absent parasitic can only grow.
  Eigen::ArrayX<bool> possible;
};

}  // namespace spu
