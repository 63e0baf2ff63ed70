#include "fitting/likelihood/added_variables.h"

#include <cmath>

#include "spu/base/indices.h"
#include "spu/linalg/dense.h"

namespace spu {

AddedVariables::AddedVariables(const JointProblem& problem, JointProblem& trial) {
  std::vector<int> variables;
  for (int i = 0; i < std::ssize(trial.Free()); ++i) {
    if (trial.Free()[i].Usual() || PositionOf(problem.Free(), trial.Free()[i]) >= 0) continue;
    variables.push_back(i);
    parameters.push_back(trial.Free()[i]);
  }
  if (variables.empty()) return;
  information = Inverse(trial.Covariance()(variables, variables));
  score = information * trial.NewtonStep()(variables);
  Vector held = Vector::Zero(score.size());
  for (Index i = 0; i < held.size(); ++i) {
    const Parameter& one = parameters[i];
    const double seed = one.Effective(trial.State().device);
    held[i] = one.Row().scaling == Scaling::kLinear
                  ? -seed
                  : one.Effective(problem.State().device) / seed - 1;
    // The prior is about the seed, which means nothing.
    const double prior = trial.Variables()[variables[i]].prior_sigma * trial.Slope(variables[i]);
    information(i, i) -= (1 - 1e-6) / (prior * prior);
  }
  score -= information * held;
  possible = held.array() == 0 || score.array() * held.array() < 0;
}

double AddedVariables::LikelihoodGain(const std::vector<int>& which) const {
  return score(which).dot(Vector(Solve(information(which, which), score(which)))) / 2;
}

}  // namespace spu
