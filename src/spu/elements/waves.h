#pragma once

#include <array>

#include "spu/netlist/element_builder.h"

/// What all transmission lines have in common.
namespace spu {

inline Expression LaplaceS() { return {Expression::Kind::kName, {}, "s"}; }

inline Expression Through(const Expression& signal, const Expression& transfer) {
  return transfer.IsNumber() ? signal * transfer : Apply("laplace", {signal, transfer});
}

/// Each end of a line is its impedance in series with the wave that left the other end: v1 - Z i1 =
/// passed · (v2 + Z i2) (Branin, Transient analysis of lossless transmission lines, 1967).
inline void LoadWaves(ElementBuilder& line, const Expression& impedance, const Expression& passed) {
  // A node at each end has the voltage of the wave that arrives there.
  const std::array arriving = {line.InnerNode("wave1"), line.InnerNode("wave2")};
  for (size_t end = 0; end < 2; ++end) {
    const Terminal plus = line.Pin(2 * end), minus = line.Pin(2 * end + 1);
    const Expression v = line.Volts(plus, minus), wave = line.Volts(arriving.at(end));
    line.Current(plus, minus, Through(v - wave, Constant(1) / impedance));
    line.Voltage(arriving.at(1 - end), {}, Through(Constant(2) * v - wave, passed));
  }
}

/// A line with its resistance, inductance, conductance and capacitance for each unit of its length.
/// The first and the third may follow s, as a skin effect does.
inline void LoadLossyLine(ElementBuilder& line) {
  // A line with no leak has no impedance at rest. This one shows only below a millihertz.
  constexpr double kLeastLeakRate = 1e-3;
  const Expression s = LaplaceS(), length = Constant(line.Varied("len", 1, "1"));
  const Expression l = Constant(line.Number("l")), c = Constant(line.Number("c"));
  if (!(c.number.value > 0 && length.number.value > 0)) Refuse("its C= and LEN= must be positive");
  const Expression r = line.Formula("r") + l * Constant(kLeastLeakRate),
                   g = line.Formula("g") + c * Constant(kLeastLeakRate);
  if (r.IsZero()) Refuse("it needs an R= or an L=");
  const Expression along = Apply("sqrt", {r + s * l}), across = Apply("sqrt", {g + s * c});
  const Expression delay = l.IsZero() ? l : s * Apply("sqrt", {l * c});
  // The propagation constant less its pure delay, in a form that loses no digits.
  const Expression loss = (r * g + s * (r * c + l * g)) / (along * across + delay);
  const auto decayed = [&](const Expression& rate) {
    return Apply("exp", {Constant(0) - length * rate});
  };
  LoadWaves(line, along / across, decayed(delay) * decayed(loss));
}

}  // namespace spu
