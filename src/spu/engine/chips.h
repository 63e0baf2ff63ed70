#pragma once

#include <cstdint>
#include <vector>

#include <optional>
#include "spu/board/sequence.h"
#include "spu/engine/engine_kernels.h"

namespace spu {

/// Each cell's chips in one capture. The FPGA runs freely, so the capture's place in the sequence
/// is drawn from the seed.
class ChipSource {
 public:
  ChipSource(const NoiseSource& source, const std::vector<double>& levels, uint64_t seed,
             uint64_t stream);

  /// Sources that a lock has placed. A level of -1 plays the chips upside down, and one of 0 none.
  ChipSource(const NoiseSource& source, Sequence sequence, std::vector<Sequence::Place> starts,
             std::vector<double> levels, double first_sample);

  int Sources() const { return static_cast<int>(levels_.size()); }

  /// out[chip · cells + cell] is -1 or +1. Where the gate is shut it is 0, or behind an AND gate
  /// -1. `first` may be negative.
  void Fill(int64_t first, int64_t count, int8_t* out) const;

  /// The same for the engine's kernel: sets one lane of each source to the chip `first`.
  void StartLane(size_t lane, int64_t first, std::span<kernels::LaneChips> sources) const;

  /// When the capture's first sample is due, in chips from the start of chip 0, at this ratio of
  /// the clock to the sample rate. For a whole number that is the end of a frame.
  double FirstSample(double ratio) const;

 private:
  Sequence sequence_;
  std::vector<double> levels_;
  std::vector<Sequence::Place> starts_;
  int8_t dropped_;
  /// From 0 to 1.
  double phase_ = 0;
  std::optional<double> first_sample_;
};

}  // namespace spu
