#pragma once

#include <cstddef>
#include <functional>
#include <vector>

/// The stepper's inner loop, compiled for each vector instruction set and chosen at run time. All
/// its numbers lie in one array, and are named by their places in that. A quantity has one number
/// for each lane. With a single lane, the vectors run across the quantities instead.
namespace spu::kernels {

/// Every run of numbers is a multiple of this long.
constexpr size_t kStepperLanes = 8;

enum class Operation {
  kGiven,
  kAdd,
  kSubtract,
  kMultiply,
  kDivide,
  kLess,
  kAtMost,
  kIf,
  kMin,
  kMax,
  kAbs,
  kSqrt,
  kExp,
  kTanh,
  kOther
};

struct Instruction {
  Operation operation = Operation::kGiven;
  size_t length = 0, out = 0, a = 0, b = 0, c = 0;
  std::function<double(double, double, double)> other;
};

/// A matrix, in pieces of kStepperLanes rows with their columns side by side, and the place of the
/// quantity that each column multiplies.
struct LaneMatrix {
  size_t values = 0, length = 0;
  std::vector<size_t> inputs;
};

/// Elements whose formulas are alike. Each of their controls has a run of `length` numbers.
struct ElementGroup {
  size_t length = 0, controls = 0, first_control = 0, first_element = 0;
};

/// SteppedCircuit has the equations.
struct StepperLayout {
  size_t lanes = 1;
  double tolerance = 0;
  /// The lengths of the runs.
  size_t controls = 0, elements = 0, states = 0, sources = 0, outputs = 0;
  /// For each control: what it would be if the elements gave nothing, and what they add to that.
  /// The first is followed by the same for the next states.
  size_t free = 0, added = 0;
  /// For each control: where the elements were last worked out, its element's slope there, how far
  /// its own element moves it, the largest that it has been, and where the last step ended.
  size_t at = 0, slopes = 0, own_gains = 0, scales = 0, last_good = 0;
  /// For each element: its value there, and its value in the solution.
  size_t values = 0, solved = 0;
  size_t state = 0, source = 0, output = 0;
  LaneMatrix to_free, to_added, to_states, to_outputs;
  std::vector<ElementGroup> groups;
  std::vector<Instruction> instructions;
};

/// Works out the elements' values and slopes.
void RunTapes(const StepperLayout& layout, double* numbers);

/// Takes `stride` steps for each of so many samples. `sources` has the sources of each step. Where
/// Newton's method with each element by itself does not settle, `solve` is called to finish the
/// step.
void RunSteps(const StepperLayout& layout, double* numbers, const double* sources, size_t samples,
              size_t stride, const std::function<void()>& solve, double* outputs);

}  // namespace spu::kernels
