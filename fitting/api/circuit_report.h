#pragma once

#include "fitting/core/fit.h"
#include "fitting/device/circuit_request.h"

namespace spu {

/// Fills a record's values, their correlation and what they were before from a circuit's fit, and
/// says what the data leave undetermined.
void ReportCircuit(const FitResult& fit, const Device& fitted, const CircuitRequest& request,
                   FitRecord& record);

}  // namespace spu
