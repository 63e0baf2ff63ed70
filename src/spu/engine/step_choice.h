#pragma once

#include "spu/board/run.h"
#include "spu/engine/feeds.h"

namespace spu {

/// How far Newton's method goes in a simulation, as Stepper has it.
constexpr double kNewtonTolerance = 1e-3;

struct StepChoice {
  Integrator integrator;
  /// The samples in which the model's tangent forgets its start.
  int64_t run_up = 0;
};

/// The fewest steps to a sample that keep a model's paths within `accuracy` of their rms. That is
/// measured on some short paths, each of which is played again with half the step. Throws
/// InputError if it would take too many, or if the model runs away.
StepChoice ChooseSteps(const Model& model, const Stimulus& stimulus, double accuracy);

}  // namespace spu
