#pragma once

#include "fitting/circuit/request.h"

namespace spu {

/// Fills a record's values, their correlation and what they were before from a solved problem, and
/// says what the data leave undetermined. The covariance is multiplied by the square of
/// `widening`, and each variable's variance then grows by the square of its `shifts`.
void ReportCircuit(JointProblem& problem, const CircuitRequest& request, double widening,
                   const Vector& shifts, FitRecord& record);

/// `models` are the views' modelled spectra.
std::vector<FittedCoherence> CoherencesOf(const std::vector<View>& views,
                                          const std::vector<Matrix>& models);

}  // namespace spu
