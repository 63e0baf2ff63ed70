#pragma once

#include "spu/circuit/model.h"
#include "spu/engine/tape.h"

namespace spu {

/// Why a model cannot be stepped natively, such as "Q1 is a transistor"; or "" if it can.
std::string WhyNotStepped(const Model& model);

/// One step of the trapezoid rule for a model, with all that is linear solved beforehand (Yeh, Abel
/// and Smith, Automated physical modeling of nonlinear audio circuits, 2010).
///
/// Every signal is counted from the operating point. The states s are the histories of the
/// capacitors and the coils, as in SPICE. With the sources u, and with what the elements give
/// beyond their tangents w,
///
///     (controls, next states, outputs) = matrix · (s, u, w),  where w = f(controls).
///
/// A source of noise gives its mean over the step, which keeps a linear circuit's variances exact.
struct SteppedCircuit {
  /// The source `drive`, unless that is -1, gives its value at the end of each step.
  SteppedCircuit(const Model& model, double step_s, int drive);

  /// Elements between the same nodes are one. Its tape takes its controls.
  struct Bend {
    Tape tape;
    /// The registers of its value, and of its slope by each control.
    int value = 0;
    std::vector<int> slopes;
    /// For each control: a size at which it is surely felt.
    std::vector<double> scales;
    /// "B1, at the node out".
    std::string place;
  };

  /// Whether the two differ only in their numbers.
  bool IsLike(const SteppedCircuit& other) const;
  /// The part of the matrix that takes the states and then the sources to the next states.
  Matrix Transition() const { return matrix.block(controls, 0, states, states + sources); }
  /// The steps in which the slowest mode of its tangent changes by a factor of e.
  double MemorySteps() const;

  std::vector<Bend> bends;
  Index controls = 0, states = 0, sources = 0, outputs = 0;
  Matrix matrix;
  /// The outputs at the operating point, and the name of each one's node.
  Vector resting;
  std::vector<std::string> output_nodes;
};

}  // namespace spu
