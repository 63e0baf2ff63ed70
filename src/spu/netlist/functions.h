#pragma once

#include <complex>
#include <functional>
#include <span>
#include <string>
#include <vector>

#include <set>
#include "spu/netlist/expression.h"

/// The operators and built-in functions of formulas. One table gives each one's value and its
/// derivative, and says how it is written for ngspice, whose function of the same name may mean
/// something else.
namespace spu {

/// The call, worked out as far as its operands are numbers. Throws InputError if there is no such
/// function, or it takes another number of operands.
Expression Apply(const std::string& name, std::vector<Expression> operands);

/// These leave out the terms that are 0 and the factors that are 1.
Expression operator+(Expression a, Expression b);
Expression operator-(Expression a, Expression b);
Expression operator*(Expression a, Expression b);
Expression operator/(Expression a, Expression b);

/// The formula with `leaf` of each part that is no call in that part's place, and worked out anew.
Expression Substituted(const Expression& formula,
                       const std::function<Expression(const Expression&)>& leaf);

/// The derivative by one of the element's controls, or by a parameter that the numbers carry.
Expression DerivativeByControl(const Expression& formula, int control);
Expression DerivativeByParameter(const Expression& formula, ParameterKey key);

/// The parameters that its numbers depend on.
std::set<ParameterKey> KeysIn(const Expression& formula);

/// The value of a formula that Apply has made, at these values of its controls, and at rest: the
/// time is 0, and so is the frequency, or all but.
double ValueOf(const Expression& formula, std::span<const double> controls);
/// The s of that rest, in radians a second. At exactly 0, an integrator would have no gain.
constexpr double kRestingS = 1e-12;

/// The value of a formula of "s" and "hertz" alone. Throws InputError if it has a function that
/// takes no complex numbers.
std::complex<double> ValueAtS(const Expression& formula, std::complex<double> s);

/// The formula in ngspice's syntax, without braces. `leaf` writes all but calls.
std::string FormulaText(const Expression& formula,
                        const std::function<std::string(const Expression&)>& leaf);

}  // namespace spu
