#pragma once

#include "fitting/data/spectra/lines.h"
#include "spu/board/run.h"
#include "spu/system/system.h"

namespace spu {

/// The lines in each capture of a run, from its longest segments.
class RunLines {
 public:
  RunLines(const Run& run, const System& system, int threads);

  const std::vector<std::vector<Line>>& All() const { return lines_; }
  /// The dataset in which a capture's lines were found, with the power of each channel alone. It is
  /// empty if there are no lines.
  const SpectralDataset& Finest(int64_t capture) const { return finest_[capture]; }
  /// `segment`, doubled until these of the capture's lines spoil few of its bins.
  int Resolving(int64_t capture, const std::vector<Line>& lines, int segment) const;

 private:
  std::vector<SpectralDataset> finest_;
  std::vector<Matrix> levels_;
  std::vector<std::vector<Line>> lines_;
};

}  // namespace spu
