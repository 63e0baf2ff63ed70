#include "spu/netlist/functions.h"

#include <fmt/args.h>
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <map>

#include "spu/base/error.h"
#include "spu/base/limits.h"
#include "spu/base/pi.h"
#include "spu/base/text.h"

namespace spu {

struct Function {
  using Complex = std::complex<double>;
  static constexpr size_t kMostOperands = 3;

  size_t operands = 0;
  /// How ngspice writes it, with {0} for the first operand.
  std::string pattern;
  /// The operands are a, b and c, and their own derivatives are da, db and dc.
  std::string derivative;
  /// Null for a function that has no value until the netlist is expanded.
  double (*value)(double, double, double) = nullptr;
  /// Null unless it takes complex numbers.
  Complex (*of_complex)(Complex, Complex) = nullptr;
  Expression rule;
};

namespace {

using Form = Expression::Kind;
using Complex = Function::Complex;

double Sign(double x) { return x > 0 ? 1 : x < 0 ? -1 : 0; }

/// It follows x up to `limit` - `width`, and then bends into the limit along a parabola.
double SoftLimit(double x, double limit, double width) {
  if (x <= limit - width) return x;
  return x >= limit + width ? limit : x - std::pow(x - limit + width, 2) / (4 * width);
}

// The value of a function of real numbers, and of one that takes complex numbers too.
#define SPU_REAL(formula)                                                                         \
  []([[maybe_unused]] double a, [[maybe_unused]] double b, [[maybe_unused]] double c) -> double { \
    return formula;                                                                               \
  }
#define SPU_ANALYTIC(formula) \
  SPU_REAL(formula), [](Complex a, [[maybe_unused]] Complex b) -> Complex { return formula; }

std::map<std::string, Function> MakeFunctions() {
  std::map<std::string, Function> all = {
      {"+", {2, "({0} + {1})", "da + db", SPU_ANALYTIC(a + b)}},
      {"-", {2, "({0} - {1})", "da - db", SPU_ANALYTIC(a - b)}},
      {"*", {2, "({0} * {1})", "da*b + a*db", SPU_ANALYTIC(a * b)}},
      {"/", {2, "({0} / {1})", "(da - a/b*db) / b", SPU_ANALYTIC(a / b)}},
      {"neg", {1, "(0 - {0})", "0 - da", SPU_ANALYTIC(-a)}},
      // A signal times a function of s.
      {"laplace", {2, "({0} * {1})", "da*b + a*db", SPU_ANALYTIC(a * b)}},
      // A function of the frequency that shapes noise, so that only its size matters.
      {"of_any_phase", {1, "{0}", "da", SPU_ANALYTIC(a)}},
      {"<", {2, "({0} < {1})", "0", SPU_REAL(a < b)}},
      {">", {2, "({0} > {1})", "0", SPU_REAL(a > b)}},
      {"<=", {2, "({0} <= {1})", "0", SPU_REAL(a <= b)}},
      {">=", {2, "({0} >= {1})", "0", SPU_REAL(a >= b)}},
      {"==", {2, "({0} == {1})", "0", SPU_REAL(a == b)}},
      {"!=", {2, "({0} != {1})", "0", SPU_REAL(a != b)}},
      {"&&", {2, "({0} && {1})", "0", SPU_REAL(a != 0 && b != 0)}},
      {"||", {2, "({0} || {1})", "0", SPU_REAL(a != 0 || b != 0)}},
      {"!", {1, "({0} == 0)", "0", SPU_REAL(a == 0)}},
      {"buf", {1, "({0} > 0.5)", "0", SPU_REAL(a > 0.5)}},
      {"inv", {1, "({0} <= 0.5)", "0", SPU_REAL(a <= 0.5)}},
      {"if", {3, "({0} ? {1} : {2})", "if(a, db, dc)", SPU_REAL(a != 0 ? b : c)}},
      {"abs", {1, "abs({0})", "sgn(a) * da", SPU_ANALYTIC(std::abs(a))}},
      {"min", {2, "min({0}, {1})", "if(a <= b, da, db)", SPU_REAL(a <= b ? a : b)}},
      {"max", {2, "max({0}, {1})", "if(a >= b, da, db)", SPU_REAL(a >= b ? a : b)}},
      // The middle one of three. ngspice's own limit() draws a random number.
      {"limit",
       {3, "max(min({1}, {2}), min({0}, max({1}, {2})))",
        "if(a >= min(b, c) && a <= max(b, c), da, if((a < b) == (b < c), db, dc))",
        SPU_REAL(std::max(std::min(b, c), std::min(a, std::max(b, c))))}},
      {"uplim",
       {3, "(min({0}, {1}) - pow(max({2} - abs({0} - {1}), 0), 2) / (4 * {2} + 1e-30))",
        "db + (1 - u2((a - b + c) / (2*c + 1e-30))) * (da - db) - dc * max(0, 1 - sqr((a - b) / (c "
        "+ 1e-30))) / 4",
        SPU_REAL(SoftLimit(a, b, c))}},
      {"dnlim",
       {3, "(max({0}, {1}) + pow(max({2} - abs({0} - {1}), 0), 2) / (4 * {2} + 1e-30))",
        "db + (1 - u2((b - a + c) / (2*c + 1e-30))) * (da - db) + dc * max(0, 1 - sqr((a - b) / (c "
        "+ 1e-30))) / 4",
        SPU_REAL(-SoftLimit(-a, -b, c))}},
      {"uramp", {1, "max({0}, 0)", "(a >= 0) * da", SPU_REAL(std::max(a, 0.0))}},
      {"u2",
       {1, "min(max({0}, 0), 1)", "(a >= 0 && a < 1) * da", SPU_REAL(std::clamp(a, 0.0, 1.0))}},
      {"sqr", {1, "({0} * {0})", "2*a*da", SPU_ANALYTIC(a * a)}},
      {"pow",
       {2, "pow({0}, {1})", "b * pow(a, b - 1) * da + if(a > 0, pow(a, b) * ln(a), 0) * db",
        SPU_ANALYTIC(std::pow(a, b))}},
      {"pwr",
       {2, "pow(abs({0}), {1})", "b * pwrs(a, b - 1) * da + if(a, pwr(a, b) * ln(abs(a)), 0) * db",
        SPU_ANALYTIC(std::pow(std::abs(a), b))}},
      {"pwrs",
       {2, "(sgn({0}) * pow(abs({0}), {1}))",
        "b * pwr(a, b - 1) * da + if(a, pwrs(a, b) * ln(abs(a)), 0) * db",
        SPU_REAL(Sign(a) * std::pow(std::abs(a), b))}},
      {"hypot",
       {2, "sqrt({0} * {0} + {1} * {1})", "(a*da + b*db) / hypot(a, b)",
        SPU_REAL(std::hypot(a, b))}},
      {"mod",
       {2, "({0} - {1} * sgn({0} / {1}) * floor(abs({0} / {1})))", "da - int(a / b) * db",
        SPU_REAL(a - b * std::trunc(a / b))}},
      {"sgn", {1, "sgn({0})", "0", SPU_REAL(Sign(a))}},
      {"u", {1, "({0} > 0)", "0", SPU_REAL(a > 0)}},
      {"floor", {1, "floor({0})", "0", SPU_REAL(std::floor(a))}},
      {"ceil", {1, "ceil({0})", "0", SPU_REAL(std::ceil(a))}},
      {"int", {1, "(sgn({0}) * floor(abs({0})))", "0", SPU_REAL(std::trunc(a))}},
      {"round", {1, "(sgn({0}) * floor(abs({0}) + 0.5))", "0", SPU_REAL(std::round(a))}},
      {"round_to_even", {1, "nint({0})", "0", SPU_REAL(std::nearbyint(a))}},
      {"sqrt", {1, "sqrt({0})", "da / (2 * sqrt(a))", SPU_ANALYTIC(std::sqrt(a))}},
      {"exp", {1, "exp({0})", "exp(a) * da", SPU_ANALYTIC(std::exp(a))}},
      {"ln", {1, "ln({0})", "da / a", SPU_ANALYTIC(std::log(a))}},
      {"log10", {1, "log10({0})", "da / (a * ln(10))", SPU_ANALYTIC(std::log10(a))}},
      {"sin", {1, "sin({0})", "cos(a) * da", SPU_ANALYTIC(std::sin(a))}},
      {"cos", {1, "cos({0})", "0 - sin(a) * da", SPU_ANALYTIC(std::cos(a))}},
      {"tan", {1, "tan({0})", "da / sqr(cos(a))", SPU_ANALYTIC(std::tan(a))}},
      {"asin", {1, "asin({0})", "da / sqrt(1 - a*a)", SPU_REAL(std::asin(a))}},
      {"acos", {1, "acos({0})", "0 - da / sqrt(1 - a*a)", SPU_REAL(std::acos(a))}},
      {"atan", {1, "atan({0})", "da / (1 + a*a)", SPU_ANALYTIC(std::atan(a))}},
      {"sinh", {1, "sinh({0})", "cosh(a) * da", SPU_ANALYTIC(std::sinh(a))}},
      {"cosh", {1, "cosh({0})", "sinh(a) * da", SPU_ANALYTIC(std::cosh(a))}},
      {"tanh", {1, "tanh({0})", "(1 - sqr(tanh(a))) * da", SPU_ANALYTIC(std::tanh(a))}},
      {"asinh", {1, "asinh({0})", "da / sqrt(a*a + 1)", SPU_REAL(std::asinh(a))}},
      {"acosh", {1, "acosh({0})", "da / sqrt(a*a - 1)", SPU_REAL(std::acosh(a))}},
      {"atanh", {1, "atanh({0})", "da / (1 - a*a)", SPU_REAL(std::atanh(a))}},
      {"ddt", {1, "ddt({0})", "ddt(da)"}},
      // What dialect.h has left open. ngspice is given the reading that all dialects agree on.
      {"?pow", {2, "pow({0}, {1})", "0"}},
      {"?pwr", {2, "pow(abs({0}), {1})", "0"}},
      {"?round", {1, "(sgn({0}) * floor(abs({0}) + 0.5))", "0"}},
      {"?truth", {1, "{0}", "0"}},
      {"?own", {2, "{1}", "0"}},
  };
  const std::function<void(Expression&)> look_up = [&](Expression& rule) {
    if (rule.kind == Form::kCall) rule.function = &all.at(rule.name);
    for (Expression& operand : rule.operands) look_up(operand);
  };
  for (auto& entry : all) look_up(entry.second.rule = ParseExpression(entry.second.derivative));
  return all;
}

#undef SPU_ANALYTIC
#undef SPU_REAL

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
    Refuse("{}() takes {}, not {}", name.substr(name[0] == '?' ? 1 : 0),
           Count(static_cast<long long>(found->second.operands), "argument"), operands);
  }
  return found->second;
}

const Function& FunctionOf(const Expression& call) {
  return call.function != nullptr ? *call.function : FindFunction(call.name, call.operands.size());
}

bool IsOne(const Expression& formula) {
  return formula.IsNumber() && formula.number.value == 1 && formula.number.slopes.empty();
}

std::vector<Expression> Both(Expression a, Expression b) {
  std::vector<Expression> both;
  both.reserve(2);
  both.push_back(std::move(a));
  both.push_back(std::move(b));
  return both;
}

/// The position of "a", "b" or "c", or of "da", "db" or "dc", in a function's rule.
size_t OperandOf(const Expression& name) { return name.name.back() - 'a'; }

/// A function's rule, with the operands and their derivatives put in.
Expression Following(const Expression& rule, const std::vector<Expression>& operands,
                     std::vector<Expression>& changes) {
  if (rule.IsNumber()) return rule;
  if (rule.kind == Form::kName) return (rule.name[0] == 'd' ? changes : operands)[OperandOf(rule)];
  // A term whose last factor is 0 is not built at all.
  const Expression& last = rule.operands.back();
  if (rule.name == "*" && last.kind == Form::kName && last.name[0] == 'd' &&
      changes[OperandOf(last)].IsZero())
    return Expression::Number(0);
  std::vector<Expression> parts;
  for (const Expression& part : rule.operands) parts.push_back(Following(part, operands, changes));
  if (rule.name == "+") return std::move(parts[0]) + std::move(parts[1]);
  if (rule.name == "-") return std::move(parts[0]) - std::move(parts[1]);
  if (rule.name == "*") return std::move(parts[0]) * std::move(parts[1]);
  if (rule.name == "/") return std::move(parts[0]) / std::move(parts[1]);
  return Apply(rule.name, std::move(parts));
}

template <typename OfLeaf>
Expression Derivative(const Expression& formula, const OfLeaf& of_leaf) {
  if (formula.kind != Form::kCall) return Expression::Number(of_leaf(formula));
  const Expression& rule = FunctionOf(formula).rule;
  if (rule.IsNumber()) return rule;
  std::vector<Expression> changes;
  for (const Expression& operand : formula.operands)
    changes.push_back(Derivative(operand, of_leaf));
  if (std::ranges::all_of(changes, &Expression::IsZero)) return Expression::Number(0);
  return Following(rule, formula.operands, changes);
}

using Operands = std::array<double, Function::kMostOperands>;

/// A function's derivative by one operand, as a number.
double Partial(const Expression& rule, const Operands& at, size_t by) {
  if (rule.IsNumber()) return rule.number.value;
  if (rule.kind == Form::kName)
    return rule.name[0] == 'd' ? static_cast<double>(OperandOf(rule) == by)
                               : at.at(OperandOf(rule));
  Operands parts{};
  for (size_t k = 0; k < rule.operands.size(); ++k) parts.at(k) = Partial(rule.operands[k], at, by);
  // The term of another operand is 0, even where its other factor has no value.
  if (rule.name == "*" && (parts[0] == 0 || parts[1] == 0)) return 0;
  return FunctionOf(rule).value(parts[0], parts[1], parts[2]);
}

/// ngspice's pwl(x, x1, y1, ...) goes on beyond its ends along the first and the last piece.
Expression BeyondTable(const std::vector<Expression>& points) {
  const size_t last = points.size() - 2;
  if (last < 3) Refuse("pwl() needs two points or more");
  const auto slope = [&](size_t i) {
    return (points[i + 3] - points[i + 1]) / (points[i + 2] - points[i]);
  };
  return slope(last - 2) * Apply("uramp", {points[0] - points[last]}) +
         slope(1) * Apply("min", {Expression::Number(0), points[0] - points[1]});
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
  if (name == "table" || name == "pwl") {
    if (!operands.empty() && Nodes(operands[0]) * std::ssize(operands) > limits::kFormulaTerms)
      Refuse("the table has over the limit of {} terms", limits::kFormulaTerms);
    Expression within = Table(operands);
    return name == "pwl" ? std::move(within) + BeyondTable(operands) : within;
  }
  const Function& function = FindFunction(name, operands.size());
  if (function.value == nullptr || !std::ranges::all_of(operands, &Expression::IsNumber)) {
    Expression call = Expression::Call(name, std::move(operands));
    call.function = &function;
    return call;
  }
  Operands at{};
  for (size_t k = 0; k < operands.size(); ++k) at.at(k) = operands[k].number.value;
  Dual value = function.value(at[0], at[1], at[2]);
  for (size_t k = 0; k < operands.size(); ++k) {
    if (operands[k].number.slopes.empty()) continue;
    if (const double partial = Partial(function.rule, at, k); partial != 0 || name != "if")
      value.AddSlopes(partial, operands[k].number);
  }
  if (function.rule.IsNumber()) value.slopes.clear();
  return Expression::Number(std::move(value));
}

Expression operator+(Expression a, Expression b) {
  if (a.IsZero()) return b;
  if (b.IsZero()) return a;
  return Apply("+", Both(std::move(a), std::move(b)));
}

Expression operator-(Expression a, Expression b) {
  if (b.IsZero()) return a;
  return Apply("-", Both(std::move(a), std::move(b)));
}

Expression operator*(Expression a, Expression b) {
  if (a.IsZero() || IsOne(b)) return a;
  if (b.IsZero() || IsOne(a)) return b;
  return Apply("*", Both(std::move(a), std::move(b)));
}

Expression operator/(Expression a, Expression b) {
  if (a.IsZero() || IsOne(b)) return a;
  return Apply("/", Both(std::move(a), std::move(b)));
}

Expression Substituted(const Expression& formula,
                       const std::function<Expression(const Expression&)>& leaf) {
  if (formula.kind != Form::kCall) return leaf(formula);
  std::vector<Expression> operands;
  operands.reserve(formula.operands.size());
  for (const Expression& operand : formula.operands) {
    operands.push_back(Substituted(operand, leaf));
    if (formula.name == "if" && operands[0].IsNumber())
      return Substituted(formula.operands[operands[0].number.value != 0 ? 1 : 2], leaf);
  }
  return Apply(formula.name, std::move(operands));
}

Expression DerivativeByControl(const Expression& formula, int control) {
  return Derivative(formula, [&](const Expression& leaf) {
    return leaf.kind == Form::kControl && leaf.index == control ? 1.0 : 0.0;
  });
}

Expression DerivativeByParameter(const Expression& formula, ParameterKey key) {
  return Derivative(formula, [&](const Expression& leaf) { return leaf.number.By(key); });
}

std::set<ParameterKey> KeysIn(const Expression& formula) {
  std::set<ParameterKey> keys;
  for (const auto& slope : formula.number.slopes) keys.insert(slope.first);
  for (const Expression& operand : formula.operands) keys.merge(KeysIn(operand));
  return keys;
}

double ValueOf(const Expression& formula, std::span<const double> controls) {
  if (formula.IsNumber()) return formula.number.value;
  if (formula.kind == Form::kControl) return controls[formula.index];
  if (formula.kind != Form::kCall)
    return formula.name == "time" ? 0 : formula.name == "s" ? kRestingS : kRestingS / kTwoPi;
  Operands at{};
  for (size_t k = 0; k < formula.operands.size(); ++k)
    at.at(k) = ValueOf(formula.operands[k], controls);
  return FunctionOf(formula).value(at[0], at[1], at[2]);
}

Complex ValueAtS(const Expression& formula, Complex s) {
  if (formula.IsNumber()) return formula.number.value;
  if (formula.kind != Form::kCall) return formula.name == "s" ? s : std::abs(s) / kTwoPi;
  std::array<Complex, Function::kMostOperands> at{};
  for (size_t k = 0; k < formula.operands.size(); ++k) {
    at.at(k) = ValueAtS(formula.operands[k], s);
    // The sign of a zero would pick the side of a branch cut.
    if (at.at(k).imag() == 0) at.at(k).imag(0);
  }
  const Function& function = FunctionOf(formula);
  if (function.of_complex != nullptr) return function.of_complex(at[0], at[1]);
  if (formula.name == "if") return at[0] != 0.0 ? at[1] : at[2];
  if (std::ranges::any_of(at, [](Complex one) { return one.imag() != 0; }))
    Refuse("{}() takes no complex number, so it cannot be taken of s", formula.name);
  return function.value(at[0].real(), at[1].real(), at[2].real());
}

std::string FormulaText(const Expression& formula,
                        const std::function<std::string(const Expression&)>& leaf) {
  if (formula.kind != Expression::Kind::kCall) return leaf(formula);
  // ngspice takes the power of a signal's size, which loses the sign of an odd power.
  const bool odd_power = formula.name.ends_with("pow") && formula.operands.size() == 2 &&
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
