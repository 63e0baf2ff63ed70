#pragma once

#include "spu/board/setting.h"
#include "spu/linalg/matrix.h"

namespace spu {

/// The spectra of a circuit's probes, as an analyser gives them.
struct AnalyserSpectra {
  Vector frequency_hz;
  /// One-sided, in V²/Hz, with a column for each probe.
  Matrix density;
  /// If they were taken from unfiltered samples, and so are aliased, the rate of those.
  std::optional<double> sample_rate_hz;
  /// Without it, their number is estimated from the scatter.
  std::optional<double> averages;
  Setting setting;
};

}  // namespace spu
