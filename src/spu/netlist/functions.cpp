#include "spu/netlist/functions.h"

#include <fmt/args.h>
#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <numbers>

#include "spu/base/error.h"
#include "spu/base/limits.h"
#include "spu/base/text.h"

namespace spu {
namespace {

using Values = const std::vector<Dual>&;

struct Function {
  size_t operands;
  /// How ngspice writes it, with {0} for the first operand.
  std::string pattern;
  /// Empty for a function of a signal's history, which has no value of its own.
  std::function<Dual(Values)> evaluate;
};

Dual Power(const Dual& x, const Dual& y) {
  const double value = std::pow(x.value, y.value);
  return Chain(value, y.value * std::pow(x.value, y.value - 1), x)
      .AddSlopes(x.value > 0 ? value * std::log(x.value) : 0, y);
}

double Sign(double x) { return x > 0 ? 1 : x < 0 ? -1 : 0; }
Dual Size(const Dual& x) { return Chain(std::abs(x.value), Sign(x.value), x); }
Dual Least(const Dual& a, const Dual& b) { return a.value <= b.value ? a : b; }
Dual Most(const Dual& a, const Dual& b) { return a.value >= b.value ? a : b; }

/// A function of one number, with its derivative.
Function Smooth(const std::string& name, double (*value)(double), double (*slope)(double)) {
  return {1, name + "({0})",
          [=](Values x) { return Chain(value(x[0].value), slope(x[0].value), x[0]); }};
}

/// A function of one number that is flat between its steps.
Function Stepped(const std::string& pattern, double (*value)(double)) {
  return {1, pattern, [=](Values x) { return Dual(value(x[0].value)); }};
}

template <typename Operation>
Function Arithmetic(const std::string& sign, Operation operation) {
  return {2, "({0} " + sign + " {1})", [=](Values x) { return operation(x[0], x[1]); }};
}

template <typename Test>
Function Truth(const std::string& sign, Test test) {
  return {2, "({0} " + sign + " {1})",
          [=](Values x) { return Dual(test(x[0].value, x[1].value) ? 1 : 0); }};
}

std::map<std::string, Function> MakeFunctions() {
  std::map<std::string, Function> all = {
      {"+", Arithmetic("+", std::plus())},
      {"-", Arithmetic("-", std::minus())},
      {"*", Arithmetic("*", std::multiplies())},
      {"/", Arithmetic("/", std::divides())},
      {"<", Truth("<", std::less())},
      {">", Truth(">", std::greater())},
      {"<=", Truth("<=", std::less_equal())},
      {">=", Truth(">=", std::greater_equal())},
      {"==", Truth("==", std::equal_to())},
      {"!=", Truth("!=", std::not_equal_to())},
      {"&&", Truth("&&", [](double a, double b) { return a != 0 && b != 0; })},
      {"||", Truth("||", [](double a, double b) { return a != 0 || b != 0; })},
      {"neg", {1, "(0 - {0})", [](Values x) { return -x[0]; }}},
      {"!", Stepped("({0} == 0)", [](double x) { return x == 0 ? 1.0 : 0.0; })},
      {"if", {3, "({0} ? {1} : {2})", [](Values x) { return x[0].value != 0 ? x[1] : x[2]; }}},
      {"abs", {1, "abs({0})", [](Values x) { return Size(x[0]); }}},
      {"min", {2, "min({0}, {1})", [](Values x) { return Least(x[0], x[1]); }}},
      {"max", {2, "max({0}, {1})", [](Values x) { return Most(x[0], x[1]); }}},
      // The middle one of three. ngspice's own limit() draws a random number.
      {"limit",
       {3, "max(min({1}, {2}), min({0}, max({1}, {2})))",
        [](Values x) { return Most(Least(x[1], x[2]), Least(x[0], Most(x[1], x[2]))); }}},
      {"uramp", {1, "max({0}, 0)", [](Values x) { return Most(x[0], 0); }}},
      {"u2", {1, "min(max({0}, 0), 1)", [](Values x) { return Least(Most(x[0], 0), 1); }}},
      {"sqr", {1, "({0} * {0})", [](Values x) { return x[0] * x[0]; }}},
      {"pow", {2, "pow({0}, {1})", [](Values x) { return Power(x[0], x[1]); }}},
      {"pwr", {2, "pow(abs({0}), {1})", [](Values x) { return Power(Size(x[0]), x[1]); }}},
      {"pwrs",
       {2, "(sgn({0}) * pow(abs({0}), {1}))",
        [](Values x) { return Sign(x[0].value) * Power(Size(x[0]), x[1]); }}},
      {"mod",
       {2, "({0} - {1} * sgn({0} / {1}) * floor(abs({0} / {1})))",
        [](Values x) { return x[0] - x[1] * std::trunc(x[0].value / x[1].value); }}},
      {"sgn", Stepped("sgn({0})", Sign)},
      {"u", Stepped("({0} > 0)", [](double x) { return x > 0 ? 1.0 : 0.0; })},
      {"floor", Stepped("floor({0})", std::floor)},
      {"ceil", Stepped("ceil({0})", std::ceil)},
      {"int", Stepped("(sgn({0}) * floor(abs({0})))", std::trunc)},
      {"round", Stepped("(sgn({0}) * floor(abs({0}) + 0.5))", std::round)},
      {"sqrt", Smooth("sqrt", std::sqrt, [](double x) { return 0.5 / std::sqrt(x); })},
      {"exp", Smooth("exp", std::exp, std::exp)},
      {"ln", Smooth("ln", std::log, [](double x) { return 1 / x; })},
      {"log10", Smooth("log10", std::log10, [](double x) { return std::numbers::log10e / x; })},
      {"sin", Smooth("sin", std::sin, std::cos)},
      {"cos", Smooth("cos", std::cos, [](double x) { return -std::sin(x); })},
      {"tan", Smooth("tan", std::tan, [](double x) { return std::pow(std::cos(x), -2); })},
      {"asin", Smooth("asin", std::asin, [](double x) { return 1 / std::sqrt(1 - x * x); })},
      {"acos", Smooth("acos", std::acos, [](double x) { return -1 / std::sqrt(1 - x * x); })},
      {"atan", Smooth("atan", std::atan, [](double x) { return 1 / (1 + x * x); })},
      {"sinh", Smooth("sinh", std::sinh, std::cosh)},
      {"cosh", Smooth("cosh", std::cosh, std::sinh)},
      {"tanh", Smooth("tanh", std::tanh, [](double x) { return std::pow(std::cosh(x), -2); })},
      {"asinh", Smooth("asinh", std::asinh, [](double x) { return 1 / std::sqrt(x * x + 1); })},
      {"acosh", Smooth("acosh", std::acosh, [](double x) { return 1 / std::sqrt(x * x - 1); })},
      {"atanh", Smooth("atanh", std::atanh, [](double x) { return 1 / (1 - x * x); })},
      {"ddt", {1, "ddt({0})", {}}},
  };
  const std::map<std::string, std::string> synonyms = {{"log", "ln"},   {"arctan", "atan"},
                                                       {"stp", "u"},    {"nint", "round"},
                                                       {"sign", "sgn"}, {"ternary_fcn", "if"}};
  for (const auto& synonym : synonyms) all[synonym.first] = all.at(synonym.second);
  return all;
}

const Function& FindFunction(const std::string& name, size_t operands) {
  static const std::map<std::string, Function> functions = MakeFunctions();
  const auto found = functions.find(name);
  if (found == functions.end()) {
    const bool random = name.ends_with("gauss") || name.ends_with("unif") || name == "rand" ||
                        name == "random" || name == "flat" || name == "mc" || name == "white";
    Refuse("{} '{}'",
           random ? "a circuit has no random values, so it cannot use" : "there is no function",
           Printable(name));
  }
  if (found->second.operands != operands) {
    Refuse("{}() takes {}, not {}", name,
           Count(static_cast<long long>(found->second.operands), "argument"), operands);
  }
  return found->second;
}

/// table(x, x1, y1, x2, y2, ...) is straight between its points and flat beyond them, so it is a
/// sum of ramps.
Expression Table(const std::vector<Expression>& operands) {
  if (operands.size() < 3 || operands.size() % 2 == 0)
    Refuse("a table needs pairs of an input and an output");
  std::vector<Expression> terms = {operands[2]};
  for (size_t i = 1; i + 3 < operands.size(); i += 2) {
    const Expression width = Apply("-", {operands[i + 2], operands[i]});
    if (width.IsNumber() && !(width.number.value > 0)) Refuse("a table's inputs must rise");
    const Expression along = Apply("/", {Apply("-", {operands[0], operands[i]}), width});
    terms.push_back(
        Apply("*", {Apply("-", {operands[i + 3], operands[i + 1]}), Apply("u2", {along})}));
  }
  if (!std::all_of(terms.begin(), terms.end(), std::mem_fn(&Expression::IsNumber)))
    return Expression::Sum(std::move(terms));
  Dual sum;
  for (const Expression& term : terms) sum = sum + term.number;
  return Expression::Number(sum);
}

int64_t Nodes(const Expression& formula) {
  int64_t count = 1;
  for (const Expression& operand : formula.operands) count += Nodes(operand);
  return count;
}

}  // namespace

Expression Apply(const std::string& name, std::vector<Expression> operands) {
  if (name == "table" || name == "tbl" || name == "pwl") {
    if (!operands.empty() && Nodes(operands[0]) * std::ssize(operands) > limits::kFormulaTerms)
      Refuse("the table has over the limit of {} terms", limits::kFormulaTerms);
    return Table(operands);
  }
  const Function& function = FindFunction(name, operands.size());
  if (!function.evaluate ||
      !std::all_of(operands.begin(), operands.end(), std::mem_fn(&Expression::IsNumber)))
    return Expression::Call(name, std::move(operands));
  std::vector<Dual> values;
  values.reserve(operands.size());
  for (Expression& operand : operands) values.push_back(std::move(operand.number));
  return Expression::Number(function.evaluate(values));
}

std::string FormulaText(const Expression& formula,
                        const std::function<std::string(const Expression&)>& leaf) {
  if (formula.kind != Expression::Kind::kCall) return leaf(formula);
  // ngspice takes the power of a signal's size, which loses the sign of an odd power.
  const bool odd_power = formula.name == "pow" && formula.operands.size() == 2 &&
                         std::abs(std::fmod(formula.operands[1].number.value, 2)) == 1;
  const Function& function =
      FindFunction(odd_power ? "pwrs" : formula.name, formula.operands.size());
  fmt::dynamic_format_arg_store<fmt::format_context> texts;
  for (const Expression& operand : formula.operands) texts.push_back(FormulaText(operand, leaf));
  std::string text = fmt::vformat(function.pattern, texts);
  if (text.size() > limits::kLineBytes)
    Refuse("the formula, written out, is over the limit of {} bytes", limits::kLineBytes);
  return text;
}

}  // namespace spu
