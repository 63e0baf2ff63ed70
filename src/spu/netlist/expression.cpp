#include "spu/netlist/expression.h"

#include <algorithm>
#include <array>

#include "spu/base/error.h"
#include "spu/base/limits.h"
#include "spu/base/text.h"
#include "spu/netlist/numbers.h"

namespace spu {
namespace {

using Term = Expression::Kind;

struct Operator {
  std::string_view sign, name;
  int precedence;
};

constexpr int kPower = 7;
/// Marks the minus sign ahead of a power. After a "*" it is the call "-**", as dialects differ on
/// it.
constexpr int kOfBarePower = 1;

/// Longer signs come first. PSpice writes "&" and "|" where others double them.
constexpr std::array<Operator, 18> kOperators = {{{"||", "||", 1},
                                                  {"|", "||", 1},
                                                  {"&&", "&&", 2},
                                                  {"&", "&&", 2},
                                                  {"==", "==", 3},
                                                  {"!=", "!=", 3},
                                                  {"<>", "!=", 3},
                                                  {"<=", "<=", 4},
                                                  {">=", ">=", 4},
                                                  {"<", "<", 4},
                                                  {">", ">", 4},
                                                  {"+", "+", 5},
                                                  {"-", "-", 5},
                                                  {"**", "**", kPower},
                                                  {"^", "^", kPower},
                                                  {"*", "*", 6},
                                                  {"/", "/", 6},
                                                  {"%", "mod", 6}}};

/// Reads by precedence climbing.
class Parser {
 public:
  explicit Parser(std::string_view& text) : text_(text) {}

  Expression Conditional(int depth) {
    Expression test = Binary(1, depth);
    if (!Accept("?")) return test;
    Expression then = Conditional(depth + 1);
    Expect(":");
    return Expression::Call("ternary_fcn",
                            {std::move(test), std::move(then), Conditional(depth + 1)});
  }

 private:
  bool Sees(std::string_view sign) {
    text_.remove_prefix(std::min(text_.find_first_not_of(' '), text_.size()));
    return text_.starts_with(sign);
  }

  bool Accept(std::string_view sign) {
    if (!Sees(sign)) return false;
    text_.remove_prefix(sign.size());
    return true;
  }

  [[noreturn]] void Reject(std::string_view expected) const {
    Refuse("found {}, expected {}", text_.empty() ? "the end" : "'" + Printable(text_, 20) + "'",
           expected);
  }

  void Expect(std::string_view sign) {
    if (!Accept(sign)) Reject(fmt::format("'{}'", sign));
  }

  static void CheckDepth(int depth) {
    if (depth > limits::kFormulaDepth)
      Refuse("the formula nests deeper than the limit of {}", limits::kFormulaDepth);
  }

  Expression Binary(int least, int depth) {
    Expression left = Unary(depth);
    bare_power_ = false;
    for (;;) {
      const auto* found = std::find_if(kOperators.begin(), kOperators.end(),
                                       [&](const Operator& one) { return Sees(one.sign); });
      if (found == kOperators.end() || found->precedence < least) return left;
      Accept(found->sign);
      const bool negated = Sees("-");
      // Each further term puts those before it one level deeper in the tree.
      Expression right = Binary(found->precedence + 1, ++depth);
      if (negated && found->precedence == kPower - 1 && right.name == "neg" &&
          right.kind == Term::kCall && right.index == kOfBarePower)
        right.name = "-**";
      std::vector<Expression> both;
      both.push_back(std::move(left));
      both.push_back(std::move(right));
      left = Expression::Call(std::string(found->name), std::move(both));
      bare_power_ = found->precedence == kPower;
    }
  }

  Expression Unary(int depth) {
    CheckDepth(depth);
    if (Accept("+")) return Binary(kPower, depth + 1);
    if (Accept("!") || Accept("~")) return Expression::Call("!", {Binary(kPower, depth + 1)});
    if (!Accept("-")) return Primary(depth);
    Expression inner = Binary(kPower, depth + 1);
    if (inner.IsNumber()) return Expression::Number(-inner.number);
    Expression negated = Expression::Call("neg", {std::move(inner)});
    negated.index = bare_power_ ? kOfBarePower : 0;
    return negated;
  }

  Expression Primary(int depth) {
    for (const std::string_view brackets : {"()", "{}", "''"}) {
      if (!Accept(brackets.substr(0, 1))) continue;
      Expression inner = Conditional(depth + 1);
      Expect(brackets.substr(1));
      return inner;
    }
    if (const auto number = TakeSpiceNumber(text_)) return Expression::Number(*number);
    const std::string name(text_.begin(),
                           std::find_if_not(text_.begin(), text_.end(), IsNameLetter));
    if (name.empty()) Reject("a number or a name");
    if (name[0] >= '0' && name[0] <= '9') Refuse("the number {} is out of range", Printable(name));
    text_.remove_prefix(name.size());
    if (!Accept("(")) return {Term::kName, {}, name};
    const std::string lower = Lower(name);
    if (lower == "v" || lower == "i") {
      Expression signal{lower == "v" ? Term::kVoltage : Term::kCurrent, {}, NodeName(), "0"};
      if (lower == "v" && Accept(",")) signal.other = NodeName();
      Expect(")");
      return signal;
    }
    Expression call = Expression::Call(lower, {});
    if (Accept(")")) return call;
    do {
      call.operands.push_back(Conditional(depth + 1));
    } while (Accept(","));
    Expect(")");
    return call;
  }

  /// A node's name may hold any signs, and brackets that pair up.
  std::string NodeName() {
    size_t end = 0;
    for (int open = 0; end < text_.size(); ++end) {
      if (open == 0 && (text_[end] == ',' || text_[end] == ')')) break;
      open += text_[end] == '(' ? 1 : text_[end] == ')' ? -1 : 0;
    }
    std::string name(Trim(text_.substr(0, end)));
    if (name.empty()) Reject("a name");
    text_.remove_prefix(end);
    return name;
  }

  std::string_view& text_;
  /// Whether what Binary has just read is a power with no brackets around it.
  bool bare_power_ = false;
};

}  // namespace

bool IsNameLetter(char letter) {
  return letter == '_' || (letter & 0x80) != 0 || std::isalnum(letter) != 0;
}

Expression Expression::Sum(std::vector<Expression> terms) {
  if (terms.empty()) return Number(0);
  while (terms.size() > 1) {
    std::vector<Expression> pairs;
    for (size_t i = 0; i < terms.size(); i += 2) {
      pairs.push_back(i + 1 < terms.size() ? Call("+", {terms[i], terms[i + 1]}) : terms[i]);
    }
    terms = std::move(pairs);
  }
  return terms[0];
}

bool Expression::FollowsSignal() const {
  return kind == Term::kVoltage || kind == Term::kCurrent || kind == Term::kControl ||
         std::ranges::any_of(operands, &Expression::FollowsSignal);
}

bool Expression::Mentions(std::string_view lower) const {
  return ((kind == Term::kName || kind == Term::kCall) && name.size() == lower.size() &&
          Lower(name) == lower) ||
         std::any_of(operands.begin(), operands.end(),
                     [&](const Expression& operand) { return operand.Mentions(lower); });
}

Expression TakeExpression(std::string_view& text) { return Parser(text).Conditional(0); }

Expression ParseExpression(std::string_view text) {
  const std::string_view whole = text;
  Expression expression = TakeExpression(text);
  if (!Trim(text).empty()) Refuse("'{}' is not a number or a formula", Printable(whole, 40));
  return expression;
}

}  // namespace spu
