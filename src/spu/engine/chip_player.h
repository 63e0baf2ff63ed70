#pragma once

#include <vector>

#include "spu/base/random.h"
#include "spu/circuit/instants.h"
#include "spu/engine/chips.h"

namespace spu {

/// The exact engine for chips, in double precision. It steps from chip to chip, and reads each
/// output at its own instants, whatever the ADC's clock.
class ChipPlayer {
 public:
  /// `model` has only sources of chips. `outputs` has a row over its states for each value that is
  /// to be read; row r has the delay of the model's output r, and further rows start over.
  ChipPlayer(const Model& model, const SampledModel& sampled, const Matrix& outputs,
             ChipSource chips, const StreamKey& key);

  /// The capture's next samples, one to a column.
  Matrix Next(Index samples);

 private:
  /// Keeps the path from chip `first` on, and plays it until it holds chip `last`.
  void Advance(int64_t first, int64_t last);

  ChipSource chips_;
  std::vector<int> played_;
  double ratio_;
  /// The instants of a chip at which `reads_` has each output, and whether samples fall only on
  /// them.
  Index instants_;
  bool on_instants_;
  Matrix step_;
  /// For each output: when its sample 0 is due, and a column for each instant.
  Vector starts_;
  std::vector<Matrix> reads_;
  /// A column for each chip from `first_chip_` on: the state at its start, and then the chips.
  Matrix path_;
  Vector state_;
  int64_t first_chip_ = 0, samples_ = 0;
};

}  // namespace spu
