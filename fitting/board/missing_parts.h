#pragma once

#include <memory>

#include "fitting/likelihood/joint_problem.h"

/// Tests for what a nominal device most often leaves out. Unequal gains and small parasitics pass
/// for changes of the cells' own values, and move those by tens of sigmas before the residuals show
/// anything. Each function takes a solved problem.
namespace spu {

/// A score test asks how steeply the likelihood rises where a value is held. Of the gains and the
/// parasitics that the problem holds, the one that the data most clearly contradict, as
/// FitOptions::also names it; "" if none is. `nominal` gives the transformer, if the problem's
/// cells are effective ones. Without it, only the gains are tested.
std::string ScoreTest(JointProblem& problem, const Device* nominal);

/// The problem with its gains free, solved. The middle gain of each tied group keeps its value.
std::unique_ptr<JointProblem> WithFreeGains(const JointProblem& problem);

/// The part of the cost that a right model would not have.
double CostBeyondChance(JointProblem& problem);

/// Whether the device has white noise, and the FPGA's chips would cure most of its misfit.
bool ColourCures(JointProblem& problem);
constexpr const char* kColourCause = "coloured noise: give the device a noise_source";

/// If a parasitic is absent, gives it `share` of a value that is small, but not negligible.
void SeedParasitic(const Parameter& parameter, double share, Device& device);

}  // namespace spu
