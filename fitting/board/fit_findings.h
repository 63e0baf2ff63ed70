#pragma once

#include "fitting/likelihood/joint_problem.h"

/// What a board's fit tells its user, beyond the tests of its samples and its residuals.
namespace spu {

/// Gives causes to the findings from `first` on, which come from the residuals and know only their
/// shape.
void ExplainMisfit(JointProblem& problem, const Device& nominal, int64_t first,
                   std::vector<Finding>& findings);

/// These two are for what was fitted unasked.
Finding GainFinding(const Device& fitted, const Device& nominal);
void NoteParasitics(const std::vector<std::string>& names, Device& fitted);

/// A floor cannot be negative. Where it is, it stands in for noise that the source does not make.
void CheckFloors(const Device& device, FitRecord& record);

/// A wrong rate cannot spoil a fit: it scales every resonance and every damping rate alike.
void CheckRate(const Device& fitted, const Device& nominal, FitRecord& record);

}  // namespace spu
