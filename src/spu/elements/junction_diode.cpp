// SPICE's diode (Vladimirescu, The SPICE Book, 1994, chapter 3), as ngspice has it. One with
// numbers beyond these, such as a sidewall's, is left to ngspice.

#include <algorithm>
#include <cmath>
#include <numbers>
#include "spu/elements/shapes.h"
#include "spu/netlist/element_builder.h"

namespace spu {
namespace {

/// The conductance that every SPICE puts across a junction.
constexpr double kLeakSiemens = 1e-12;

/// Silicon's band gap in volts.
double BandGap(double kelvin) { return 1.16 - 7.02e-4 * kelvin * kelvin / (kelvin + 1108); }

/// The first of a number's names that the model has.
std::string NameAmong(const ElementBuilder& diode, const std::vector<std::string>& names) {
  const auto found =
      std::ranges::find_if(names, [&](const std::string& name) { return diode.Has(name); });
  return found != names.end() ? *found : names[0];
}

Dual Exp(const Dual& x) { return Chain(std::exp(x.value), std::exp(x.value), x); }
Dual Log(const Dual& x) { return Chain(std::log(x.value), 1 / x.value, x); }

/// The voltage from which the current of the breakdown is counted, so that it is `amperes` at
/// `volts`.
Dual BreakdownStart(const Dual& volts, const Dual& amperes, const Dual& saturation, double thermal,
                    const Dual& ideality) {
  constexpr int kSteps = 25;
  if (amperes.value < saturation.value * volts.value / thermal) return volts;
  Dual start = volts - ideality * thermal * Log(1 + amperes / saturation);
  for (int step = 0; step < kSteps; ++step)
    start = volts - ideality * thermal * Log(amperes / saturation + 1 - start / thermal);
  return start;
}

void LoadJunction(ElementBuilder& diode) {
  constexpr auto kOfModel = NamedValue::Kind::kOfModel;
  constexpr double kSteepest = 0.9, kHighestKnee = 0.95, kWarming = 4e-4;
  const double kelvin = diode.Kelvin(), ratio = kelvin / diode.NominalKelvin();
  const double thermal = kBoltzmann * kelvin / kElementaryCharge;
  const Dual area = diode.Number("area", 1), ideality = diode.Number("n", 1);
  const Dual gap = diode.Number("eg", 1.11), growth = diode.Number("xti", 3);
  const auto warmed = [&](const Dual& amperes, const Dual& n) {
    return area * amperes * Exp(((ratio - 1) * gap / thermal + growth * std::log(ratio)) / n);
  };
  const Dual saturation = warmed(diode.Varied("is", 1e-14, "A", kOfModel), ideality);
  const Dual recombining = diode.Number("nr", 2),
             recombination = warmed(diode.Number("isr"), recombining);
  const Dual injection = area * diode.Number(NameAmong(diode, {"ikf", "ik"}));
  const Dual breakdown = diode.Number("bv"), breaking = diode.Number("nbv", ideality);
  const Dual at_breakdown = diode.Number("ibv", 1e-3), transit = diode.Number("tt");
  const Dual flicker = diode.Number("kf"), flicker_power = diode.Number("af", 1);
  const std::string of_farads = NameAmong(diode, {"cjo", "cj0", "cj"});
  const Dual stated_farads =
      diode.Has(of_farads) ? area * diode.Varied(of_farads, 0, "F", kOfModel) : 0;
  const Dual stated_potential = diode.Number(NameAmong(diode, {"vj", "pb"}), 1);
  Dual grading = diode.Number(NameAmong(diode, {"m", "mj"}), 0.5), knee = diode.Number("fc", 0.5);
  if (grading.value > kSteepest) grading = kSteepest;
  if (knee.value > kHighestKnee) knee = kHighestKnee;
  const Dual potential = (stated_potential - BandGap(kelvin / ratio)) * ratio + BandGap(kelvin) -
                         3 * thermal * std::log(ratio);
  const Dual farads =
      stated_farads *
      (1 + grading * (kWarming * (kelvin - kelvin / ratio) + 1 - potential / stated_potential));
  const Dual series = diode.Number("rs");
  diode.Flag("off");
  const bool known = !diode.HasOthers();
  if (known || ratio == 1) {
    diode.ResistorAhead(0, series / area);
    diode.Replace("rs", 0);
  }
  // ngspice 39 has another default than its later versions and the other simulators.
  if (recombination.value > 0) diode.Replace("nr", recombining);
  diode.ForNgspice("d");
  if (!known) return;
  if (!(saturation.value > 0 && ideality.value > 0)) Refuse("its Is= and N= must be positive");

  const Expression v = diode.Volts(diode.Pin(0), diode.Pin(1)), one = Constant(1);
  const Expression slope = Constant(ideality * thermal), is = Constant(saturation);
  Expression forward = is * (Apply("exp", {v / slope}) - one);
  if (recombination.value > 0) {
    const Expression layer = Apply("sqr", {one - v / Constant(potential)}) + Constant(0.005);
    forward = forward + Constant(recombination) *
                            (Apply("exp", {v / Constant(recombining * thermal)}) - one) *
                            Apply("pow", {layer, Constant(grading / 2)});
  }
  if (injection.value > 0)
    forward =
        forward /
        (one + Apply("sqrt", {Apply("max", {forward, Constant(1e-18)}) / Constant(injection)}));
  const Expression thrice = Constant(3) * slope;
  Expression reverse =
      Constant(-saturation) *
      (one + Apply("pow", {thrice / (v * Constant(std::numbers::e)), Constant(3)}));
  if (breakdown.value > 0) {
    const Expression start =
        Constant(-BreakdownStart(breakdown, at_breakdown, saturation, thermal, breaking));
    reverse = If(Below(v, start),
                 Constant(-saturation) * Apply("exp", {(start - v) / Constant(breaking * thermal)}),
                 reverse);
  }
  const Expression current =
      If(Below(v, Constant(0) - thrice), reverse, forward) + Constant(kLeakSiemens) * v;
  diode.Current(diode.Pin(0), diode.Pin(1), current);
  diode.NoiseCurrent(diode.Pin(0), diode.Pin(1),
                     Constant(2 * kElementaryCharge) * Apply("abs", {current}));
  diode.NoiseCurrent(diode.Pin(0), diode.Pin(1),
                     Constant(flicker) * Apply("pwr", {current, Constant(flicker_power)}), -1);
  diode.Charge(diode.Pin(0), diode.Pin(1),
               Constant(transit) * current + DepletionCharge(v, farads, potential, grading, knee));
}

}  // namespace

ElementType junction_diode_type() {
  return {.letters = "d", .models = {"d"}, .load = LoadJunction, .is_model = true};
}

}  // namespace spu
