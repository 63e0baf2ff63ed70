#pragma once

#include "fitting/analysis/compare.h"
#include "fitting/analysis/history.h"
#include "fitting/diagnosis/coverage.h"
#include "fitting/diagnosis/diagnosis.h"
#include "fitting/resonator/resonator_fit.h"
#include "spu/documents/json.h"

/// Results in the one form that the command's --json and the Python module both give.
namespace spu {

Json ToJson(const Diagnosis& diagnosis);
Json ToJson(const FaultCoverage& coverage);
Json ToJson(const ResonatorFit& fit);
Json ToJson(const Comparison& comparison);
Json ToJson(const History& history);

}  // namespace spu
