#pragma once

#include "fitting/core/dataset.h"
#include "fitting/core/problem.h"

namespace spu {

struct Judgement {
  /// Overall, then for each capture and each channel.
  std::vector<Goodness> goodness;
  /// Of the kinds "misfit", "small-misfit" and "spoilt".
  std::vector<Finding> findings;
  /// The cost beyond what a right model leaves; 0 unless some test finds a misfit.
  double excess_cost = 0;
  /// The cost of a misfit that is only the rounding of the model.
  double rounding_cost = 0;
};

/// The findings of some residuals alone.
std::vector<Finding> FindingsIn(const std::vector<Residuals>& residuals);

/// The test of fit. It tests the residuals of each channel of each dataset, of each dataset, of
/// each channel in all datasets, and of all together, and blames a misfit on a part or a capture.
Judgement TestFit(Problem& problem);

}  // namespace spu
