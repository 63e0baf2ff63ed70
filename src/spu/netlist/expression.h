#pragma once

#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "spu/netlist/dual.h"

namespace spu {

struct Function;

/// A formula of a netlist, as a tree. An operator is a call whose name is its sign.
struct Expression {
  enum class Kind {
    kNumber,
    kName,     ///< A parameter, or "time", "hertz", or Laplace's variable "s".
    kCall,     ///< Of an operator, a built-in function or a .func.
    kVoltage,  ///< Of the node `name` against the node `other`.
    kCurrent,  ///< Through the part `name`.
    kControl,  ///< A voltage or a current once it has been found: an element's control `index`.
  };
  Kind kind = Kind::kNumber;
  Dual number;
  std::string name;
  std::string other;
  std::vector<Expression> operands;
  int index = 0;
  /// Of a call, once Apply has looked it up.
  const Function* function = nullptr;

  static Expression Number(Dual value) { return {Kind::kNumber, std::move(value)}; }
  static Expression Call(std::string name, std::vector<Expression> operands) {
    return {Kind::kCall, {}, std::move(name), "", std::move(operands)};
  }
  /// A sum of any length, as a tree of the least depth.
  static Expression Sum(std::vector<Expression> terms);

  bool IsNumber() const { return kind == Kind::kNumber; }
  /// Whether it is 0, and stays so whatever the parameters are.
  bool IsZero() const { return IsNumber() && number.value == 0 && number.slopes.empty(); }
  /// Whether a voltage or a current stands anywhere in it.
  bool FollowsSignal() const;
  bool FollowsFrequency() const { return Mentions("s") || Mentions("hertz"); }
  /// Whether a name or a function stands anywhere in it. `lower` is in lower case.
  bool Mentions(std::string_view lower) const;
};

/// Whether the name of a parameter or a function may have this byte.
bool IsNameLetter(char letter);

/// Takes the longest formula off the front of `text`. Throws InputError if none stands there.
/// Braces and single quotes group as brackets do.
Expression TakeExpression(std::string_view& text);

/// A formula that is all of `text`.
Expression ParseExpression(std::string_view text);

}  // namespace spu
