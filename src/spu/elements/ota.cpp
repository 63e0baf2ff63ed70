// LTspice's operational transconductance amplifier. Its pins are documented. Its equations and its
// defaults are inferred from the libraries that use it, and from runs that others have published.

#include <optional>
#include "spu/elements/shapes.h"
#include "spu/netlist/element_builder.h"

namespace spu {
namespace {

enum OtaPin : size_t {
  kMinus,
  kPlus,
  kSecondPlus,
  kSecondMinus,
  kLowRail,
  kHighRail,
  kOutput,
  kCommon,
  kOtaPins
};

/// A limit this far away is none.
constexpr double kNoLimit = 1e30;
/// The density that a noise has before it is shaped.
constexpr double kWhiteVolts = 1e-9;

/// Makes the noise `key`, with its 1/f corner `key`k, the voltage of a node, if it has such noise.
std::optional<Expression> NoiseVolts(ElementBuilder& ota, const std::string& key) {
  const Expression power = Apply("sqr", {ota.Formula(key)}), corner = ota.Formula(key + "k");
  if (power.IsZero()) return std::nullopt;
  const Terminal node = ota.InnerNode(key);
  ota.Resistor(node, {}, 1, false);
  if (!power.FollowsFrequency() && !corner.FollowsFrequency()) {
    ota.NoiseCurrent(node, {}, power);
    ota.NoiseCurrent(node, {}, power * corner, -1);
    return ota.Volts(node);
  }
  ota.NoiseCurrent(node, {}, Constant(kWhiteVolts * kWhiteVolts));
  const Expression hertz{Expression::Kind::kName, {}, "hertz"};
  const Expression size =
      Apply("sqrt", {power * (Constant(1) + corner / hertz)}) / Constant(kWhiteVolts);
  const Terminal shaped = ota.InnerNode(key + "_shaped");
  ota.Voltage(shaped, {}, Apply("laplace", {ota.Volts(node), Apply("of_any_phase", {size})}));
  return ota.Volts(shaped);
}

/// The current into the output, from one that has no limit.
Expression Limited(ElementBuilder& ota, const Expression& raw) {
  const Dual source = ota.Number("isource", ota.Number("isrc", ota.Number("iout", 10e-6)));
  const Dual sink = ota.Number("isink", -source);
  const bool through_zero = ota.Flag("asym");
  if (ota.Flag("linear")) return raw;
  if (through_zero)
    return If(Below(raw, Constant(0)), Saturated(raw, sink), Saturated(raw, source));
  return Constant((source + sink).value == 0 ? 0 : (source + sink) / 2) +
         Saturated(raw, (source - sink) / 2);
}

void LoadOta(ElementBuilder& ota) {
  const Terminal out = ota.Pin(kOutput), common = ota.Pin(kCommon);
  if (ota.Pin(kLowRail) != common || ota.Pin(kHighRail) != common)
    Refuse("spukit does not know what an OTA's pins 5 and 6 do, unless they are on its pin 8");
  const Expression input =
      ota.Volts(ota.Pin(kPlus), ota.Pin(kMinus)) + NoiseVolts(ota, "en").value_or(Constant(0));
  Expression raw = Constant(ota.Varied("g", 1, "S")) * (input + Constant(ota.Number("ref")));
  if (ota.Pin(kSecondMinus) != common || ota.Pin(kSecondPlus) != common)
    raw = raw * ota.Volts(ota.Pin(kSecondPlus), ota.Pin(kSecondMinus));
  const Expression current = Limited(ota, raw) + Constant(ota.Number("ioffset"));
  const Dual high = ota.Number("vhigh", 2), low = ota.Number("vlow"), width = ota.Number("epsilon");
  const Dual clamp = ota.Number("rclamp", 1), ohms = ota.Number("rout", 1e12),
             farads = ota.Number("cout");
  if (out != common) {
    const Expression v = ota.Volts(out, common);
    Expression beyond = Constant(0);
    if (high.value < kNoLimit) beyond = Knee(v - Constant(high), width);
    if (low.value > -kNoLimit) beyond = beyond - Knee(Constant(low) - v, width);
    ota.Resistor(out, common, ohms, false);
    ota.Capacitor(out, common, farads);
    ota.Current(common, out, current - beyond / Constant(clamp));
  }
  if (const auto between = NoiseVolts(ota, "in"))
    ota.Current(ota.Pin(kPlus), ota.Pin(kMinus), *between);
  if (const auto shared = NoiseVolts(ota, "incm")) {
    for (const OtaPin pin : {kPlus, kMinus}) ota.Current(ota.Pin(pin), common, *shared);
  }
  // These only matter while a transient starts.
  for (const char* key : {"powerup", "eaclk"}) ota.Flag(key);
}

}  // namespace

ElementType ota_type() {
  return {.letters = "a",
          .least_pins = kOtaPins,
          .most_pins = kOtaPins,
          .models = {"ota"},
          .load = LoadOta,
          .names_its_type = true,
          .is_model = true};
}

}  // namespace spu
