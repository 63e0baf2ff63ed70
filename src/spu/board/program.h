#pragma once

#include <optional>
#include <string>
#include <vector>

#include "spu/board/setting.h"
#include "spu/board/target.h"

namespace spu {

/// One setting of a program. Variable k of a sample is gain[k] times the voltage of cells[k],
/// which on a circuit is a probe.
struct ProgramStep {
  /// This step's share of the samples, relative to the other steps'.
  double weight = 1;
  Setting setting;
  std::vector<int> cells;
  std::vector<double> gain;
};

/// What a program was compiled for.
struct ProgramOrigin {
  Target target;
  std::string device_name;
  /// The covariance of the program's samples on that device. A device on which they have another is
  /// another device, whatever its name.
  Matrix covariance;
};

/// How to make a board sample one Gaussian.
struct Program {
  /// Relative Frobenius error of the covariance at infinite samples, without the channels'
  /// own noise.
  double predicted_error = 0;
  std::vector<ProgramStep> steps;
  /// Whether gains apply to the cells' charges Q = C V, with the setting's Maxwell matrix, and not
  /// to their voltages.
  bool reads_charge = false;
  /// A program of version 1 has none.
  std::optional<ProgramOrigin> origin;

  int Variables() const { return static_cast<int>(steps.front().cells.size()); }
  /// The steps' weights, scaled to add up to 1.
  Vector Shares() const;
  void Validate() const;
  void ValidateFor(const Device& device) const;
};

}  // namespace spu
