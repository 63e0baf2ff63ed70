#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "spu/board/samples.h"
#include "spu/board/setting.h"
#include "spu/engine/chips.h"
#include "spu/engine/engine_kernels.h"
#include "spu/signal/fft.h"

namespace spu {

/// The fast engine for one capture. Noise is a function of the sample's number, and the circuit
/// forgets, so any stretch can be computed on its own after a run-up over the noise before it.
/// The run-up lasts until the start is forgotten to below single precision: there is no seam.
class LaneEngine {
 public:
  struct Workspace {
    AlignedVector<float> state, scratch;
    AlignedVector<char> rows;
    std::vector<kernels::LaneChips> chips;
  };

  /// Null where single precision or a short run-up would not be exact.
  static std::unique_ptr<LaneEngine> Make(const Device& device, const Setting& setting,
                                          uint64_t seed, uint64_t stream);

  int64_t ChunkSamples() const { return lane_samples_ * static_cast<int64_t>(kernels::kLanes); }
  /// The first `samples` of a chunk. The block lives in the workspace.
  SampleBlock Compute(int64_t chunk, int64_t samples, Workspace& work) const;

 private:
  kernels::Filter filter_;
  std::vector<float> in_gain_, recursion_, out_gain_, readout_;
  std::optional<ChipSource> chips_;
  int chips_per_sample_ = 1;
  int64_t run_up_samples_ = 0, lane_samples_ = 0;
  double volts_per_code_ = 1;
  uint64_t seed_ = 0, stream_ = 0;
};

}  // namespace spu
