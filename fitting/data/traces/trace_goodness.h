#pragma once

#include <optional>

#include "fitting/core/dataset.h"
#include "fitting/data/traces/residual_noise.h"

namespace spu {

/// Noise that is estimated from the residuals always explains them. So a model is judged by their
/// size: by the part of them that is smooth, and that is there only where the signal is.
struct TraceMisfit {
  TraceMisfit(const TraceLayout& layout, const Vector& residuals, const Vector& signal,
              const ResidualNoise& noise);

  /// For the test of fit. `cause` is the likely one.
  Residuals AsResiduals(const std::string& part, const std::string& cause) const;
  bool Fails() const { return share > policy::kNegligibleResponseMisfit; }
  /// As Term has it.
  double ShareOfVariance() const { return share > 0 ? share * share / (all * all) : 0; }

  /// The rms of that part, and of all the residuals, as shares of the signal's.
  double share = 0, all = 0;
};

}  // namespace spu
