#pragma once

#include <memory>

#include "fitting/joint_problem.h"

/// Tests for what a nominal device most often leaves out. Each takes a solved problem.
namespace spu {

/// Unequal gains pass for unequal scales of the cells, and a percent moves values by ten sigmas
/// long before the residuals show it. If the data tell that the gains differ, this is the problem
/// with them free, solved; else null. The middle gain of each tied group keeps its value.
std::unique_ptr<JointProblem> WithUnequalGains(JointProblem& problem);

/// Whether the device has white noise, and the FPGA's chips would cure most of its misfit.
bool ColourCures(JointProblem& problem);
constexpr const char* kColourCause = "coloured noise: give the device a noise_source";

}  // namespace spu
