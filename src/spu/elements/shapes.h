#pragma once

#include "spu/netlist/element_builder.h"

/// Curves that several devices have.
namespace spu {

inline Expression If(Expression test, Expression then, Expression otherwise) {
  return Apply("if", {std::move(test), std::move(then), std::move(otherwise)});
}
inline Expression Below(Expression a, Expression b) {
  return Apply("<", {std::move(a), std::move(b)});
}

/// 0 below 0 and a slope of 1 above `width`, with a parabola between.
inline Expression Knee(const Expression& x, const Dual& width) {
  if (width.value <= 0) return Apply("uramp", {x});
  return Apply("dnlim", {x - Constant(width / 2), Constant(0), Constant(width / 2)});
}

/// x while it is small, and never more than `most`, which is 0 for no limit.
inline Expression Saturated(const Expression& x, const Dual& most) {
  return most.value == 0 ? x : Constant(most) * Apply("tanh", {x / Constant(most)});
}

/// The charge of a depletion layer whose capacitance is farads / (1 - v / potential)^grading. Above
/// the share `knee` of the potential, the capacitance goes on along its tangent.
inline Expression DepletionCharge(const Expression& v, const Dual& farads, const Dual& potential,
                                  const Dual& grading, const Dual& knee) {
  if (farads.value == 0) return Constant(0);
  const Expression edge = Constant(knee * potential);
  const Expression rest = Constant(1) - Apply("min", {v, edge}) / Constant(potential);
  const Expression at_edge = Apply("pow", {Constant(1 - knee), Constant(-grading)});
  const Expression above = Apply("max", {Constant(0), v - edge});
  return Constant(farads) * (Constant(potential / (1 - grading)) *
                                 (Constant(1) - Apply("pow", {rest, Constant(1 - grading)})) +
                             at_edge * (above + Constant(grading / (2 * potential * (1 - knee))) *
                                                    Apply("sqr", {above})));
}

}  // namespace spu
