#pragma once

#include "fitting/likelihood/joint_problem.h"

namespace spu {

/// Fills a record's parameters, correlation and derived values from a solved problem, with sigmas
/// multiplied by `widening`. What the data leave undetermined is not listed, and gets a finding.
/// Returns the problem's device, with those values back at nominal.
Device ReportEstimates(JointProblem& problem, const Device& nominal, double widening,
                       FitRecord& record);

/// The capacitor that would give a pair the same covariance with no resistance in series, when the
/// two cells are alone, at bank 0 and at one temperature.
double EffectiveCoupling(const Device& device, int coupler);

}  // namespace spu
