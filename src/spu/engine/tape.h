#pragma once

#include <array>
#include <map>
#include <span>
#include <string>
#include <vector>

#include "spu/engine/stepper_kernels.h"
#include "spu/netlist/expression.h"

namespace spu {

/// Formulas as a list of single operations, each of which fills the register of its own position.
/// What several formulas share is worked out once.
class Tape {
 public:
  struct Line {
    kernels::Operation operation = kernels::Operation::kGiven;
    std::array<int, 3> operands{};
    /// For kOther, the function's name.
    std::string function;

    auto operator<=>(const Line&) const = default;
  };

  /// Its first registers are so many inputs.
  explicit Tape(int inputs) : lines(inputs), constants(inputs) {}

  int Constant(double value);
  int Call(const std::string& function, const std::vector<int>& operands);
  /// `controls` has the register of each control of the formula.
  int Compile(const Expression& formula, std::span<const int> controls);

  /// Two tapes with equal lines can be run side by side, whatever their constants are.
  std::vector<Line> lines;
  std::vector<double> constants;

 private:
  int WholePower(int base, int exponent);

  std::map<Line, int> known_;
  std::map<std::pair<double, std::vector<ParameterKey>>, int> numbers_;
};

}  // namespace spu
