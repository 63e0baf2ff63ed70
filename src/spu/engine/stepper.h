#pragma once

#include "spu/engine/stepped_circuit.h"

namespace spu {

/// Steps circuits that are alike side by side, each from its operating point. Each is a lane.
class Stepper {
 public:
  static constexpr size_t kMostLanes = kernels::kStepperLanes;

  /// The circuits must outlive this. Newton's method stops once it moves each control by less than
  /// `tolerance` of that one's size, which leaves an error of about the square of that.
  Stepper(std::vector<const SteppedCircuit*> lanes, double tolerance);
  Stepper(const Stepper&) = delete;
  Stepper& operator=(const Stepper&) = delete;

  /// Each lane's sources have a column for each step. Returns each lane's outputs after every
  /// `stride` steps. Throws InputError, naming a node, if a lane runs away or has no solution.
  std::vector<Matrix> Run(const std::vector<const Matrix*>& sources, Index stride);

  /// The same, held to each lane's `targets`, which have a column for each sample. After each
  /// sample, the states move by the lane's `gains` times what its outputs have missed.
  struct Pull {
    const Matrix* targets = nullptr;
    const Matrix* gains = nullptr;
  };
  std::vector<Matrix> Run(const std::vector<const Matrix*>& sources, Index stride,
                          const std::vector<Pull>& pulls);

  /// Puts a lane into the state that the first is in.
  void Rejoin(size_t lane);

 private:
  size_t Padded(size_t quantities) const;
  size_t Reserve(size_t length);
  /// The number of one lane, in a run that starts at `place`. `row` counts quantities.
  double& At(size_t place, size_t row, size_t lane) {
    return numbers_[place + row * layout_.lanes + lane];
  }
  const SteppedCircuit& CircuitIn(size_t lane) const {
    return *lanes_[std::min(lane, lanes_.size() - 1)];
  }

  /// Lays the groups out, and returns the bends of each.
  std::vector<std::vector<size_t>> Group();
  void AddTapes(const std::vector<std::vector<size_t>>& members);
  /// A row of the circuits' matrix with the quantity that it makes, or a column with the place of
  /// its own.
  using Lines = std::vector<std::pair<Index, size_t>>;
  kernels::LaneMatrix MatrixOf(const Lines& rows, size_t length, const Lines& columns);

  void SolveCarefully();
  [[noreturn]] void RefuseLane(size_t lane, const char* what);

  std::vector<const SteppedCircuit*> lanes_;
  kernels::StepperLayout layout_;
  /// The quantity of each control and of each bend, and the bend of each control.
  std::vector<size_t> of_control_, of_bend_, bend_of_control_;
  /// While the layout grows, the numbers start at the front. They are aligned at last.
  std::vector<double> storage_, sources_, outputs_;
  double* numbers_ = nullptr;
};

}  // namespace spu
