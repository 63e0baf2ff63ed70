#pragma once

#include <optional>
#include <string>
#include <vector>

#include "fitting/resonator/resonator_fit.h"
#include "spu/board/device.h"
#include "spu/report/page.h"

/// Where the errors of a fit's main values come from, and what would shrink them.
namespace spu {

struct ExplainedValue {
  Estimate estimate;
  std::string unit;
  /// "C1 is 10.20 ± 0.30 nF; R1's 5% gives nearly all of that; measure R1, and it would be ± 60
  /// pF."
  std::string advice;
};

/// Of a circuit, the values that were asked for, or else those that the data set. Of a board, a
/// typical one of each kind.
std::vector<ExplainedValue> MainValues(const Device& fitted);
std::vector<ExplainedValue> MainValues(const ResonatorFit& fit);

/// The advice for the first few of them, but only once for each leading source.
std::vector<std::string> AdviceOn(const std::vector<ExplainedValue>& values);

/// That advice, and a chart of each budget. It is empty if no value has one.
std::vector<PageSection> ErrorSections(const std::vector<ExplainedValue>& values);

}  // namespace spu
