#pragma once

#include <functional>
#include <string>
#include <vector>

#include "spu/netlist/expression.h"

/// The operators and built-in functions of formulas. One table says how each is evaluated, and how
/// it is written for ngspice, whose function of the same name may mean something else.
namespace spu {

/// The call, worked out as far as its operands are numbers. Throws InputError if there is no such
/// function, or it takes another number of operands.
Expression Apply(const std::string& name, std::vector<Expression> operands);

/// The formula in ngspice's syntax, without braces. `leaf` writes all but calls.
std::string FormulaText(const Expression& formula,
                        const std::function<std::string(const Expression&)>& leaf);

}  // namespace spu
