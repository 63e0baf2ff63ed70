#include "spu/engine/tape.h"

#include <cmath>

namespace spu {

int Tape::Constant(double value) {
  lines.emplace_back();
  constants.push_back(value);
  return static_cast<int>(lines.size()) - 1;
}

int Tape::Call(const std::string& function, const std::vector<int>& operands) {
  using enum kernels::Operation;
  static const std::map<std::string, kernels::Operation> quick = {
      {"+", kAdd},     {"-", kSubtract}, {"*", kMultiply}, {"/", kDivide}, {"<", kLess},
      {"<=", kAtMost}, {"if", kIf},      {"min", kMin},    {"max", kMax},  {"abs", kAbs},
      {"sqrt", kSqrt}, {"exp", kExp},    {"tanh", kTanh}};
  const int a = operands[0], last = operands.back();
  if (function == "sqr") return Call("*", {a, a});
  if (function == ">" || function == ">=") return Call(function == ">" ? "<" : "<=", {last, a});
  if (function == "neg") return Call("-", {Compile(Expression::Number(0), {}), a});
  if (function == "uramp") return Call("max", {a, Compile(Expression::Number(0), {})});
  const auto found = quick.find(function);
  Line line = found != quick.end() ? Line{found->second} : Line{kOther, {}, function};
  line.operands = {a, operands[operands.size() / 2], last};
  if (line.operation == kOther) line.function += std::to_string(operands.size());
  const auto [place, is_new] = known_.try_emplace(line, lines.size());
  if (is_new) lines[Constant(0)] = line;
  return place->second;
}

int Tape::WholePower(int base, int exponent) {
  if (exponent == 1) return base;
  const int square = Call("sqr", {WholePower(base, exponent / 2)});
  return exponent % 2 == 0 ? square : Call("*", {square, base});
}

int Tape::Compile(const Expression& formula, std::span<const int> controls) {
  constexpr double kHighestWholePower = 16;
  if (formula.kind == Expression::Kind::kControl) return controls[formula.index];
  if (formula.IsNumber()) {
    // Numbers that follow different parameters are equal only by chance.
    std::vector<ParameterKey> keys;
    for (const auto& slope : formula.number.slopes) keys.push_back(slope.first);
    const auto [place, is_new] = numbers_.try_emplace({formula.number.value, keys}, lines.size());
    return is_new ? Constant(formula.number.value) : place->second;
  }
  const Expression& last = formula.operands.back();
  const double power = last.IsNumber() && last.number.slopes.empty() ? last.number.value : 0;
  if ((formula.name == "pow" || formula.name == "pwr" || formula.name == "pwrs") && power >= 1 &&
      power <= kHighestWholePower && power == std::round(power)) {
    const int base = Compile(formula.operands[0], controls), whole = static_cast<int>(power);
    const bool as_it_is = formula.name == "pow" || (whole % 2 == 1) == (formula.name == "pwrs");
    if (as_it_is) return WholePower(base, whole);
    return whole == 1 ? Call("abs", {base})
                      : Call("*", {WholePower(base, whole - 1), Call("abs", {base})});
  }
  std::vector<int> operands;
  for (const Expression& operand : formula.operands) operands.push_back(Compile(operand, controls));
  return Call(formula.name, operands);
}

}  // namespace spu
