// LTspice's operational transconductance amplifier. Its pins are documented. Its equations and its
// defaults are inferred from the libraries that use it.

#include <cmath>
#include <utility>
#include "spu/base/pi.h"
#include "spu/elements/shapes.h"
#include "spu/linalg/nnls.h"
#include "spu/netlist/element_builder.h"

namespace spu {
namespace {

enum OtaPin : size_t { kMinus, kPlus, kSecondMinus, kSecondPlus, kOutput = 6, kCommon, kOtaPins };

/// A limit this far away is none.
constexpr double kNoLimit = 1e30;

/// Slopes and powers whose sum, as in Noise, is a density that is given as a formula of "hertz".
std::vector<std::pair<double, double>> PowerLaws(const Expression& density) {
  constexpr double kLowestHz = 0.1, kStep = 1.5, kLeastSlope = -2, kSlopeStep = 0.25,
                   kMostError = 0.03;
  constexpr Index kPoints = 52, kSlopes = 25;
  const auto slope = [&](Index k) { return kLeastSlope + kSlopeStep * static_cast<double>(k); };
  Matrix shares = Matrix::NullaryExpr(kPoints, kSlopes, [&](Index point, Index k) {
    const double hz = kLowestHz * std::pow(kStep, point);
    return std::pow(hz, slope(k)) / std::abs(ValueAtS(density, Complex(0, kTwoPi * hz)));
  });
  const Vector scales = shares.colwise().norm().cwiseInverse();
  shares *= scales.asDiagonal();
  const Vector powers = NonNegativeLeastSquares(shares, Vector::Ones(kPoints));
  if (!(((shares * powers).array() - 1).abs().maxCoeff() < kMostError))
    Refuse("its noise follows the frequency as no sum of powers of that does");
  std::vector<std::pair<double, double>> laws;
  for (Index k = 0; k < kSlopes; ++k) {
    if (powers[k] > 1e-6) laws.emplace_back(slope(k), powers[k] * scales[k]);
  }
  return laws;
}

/// The noise `key`, with its 1/f corner `key`k, times a gain.
void AddOtaNoise(ElementBuilder& ota, const std::string& key, Terminal from, Terminal to,
                 const Expression& gain) {
  const Expression power = Apply("sqr", {ota.Formula(key)}), corner = ota.Formula(key + "k");
  const Expression squared = Apply("sqr", {gain});
  if (!power.FollowsFrequency() && !corner.FollowsFrequency()) {
    ota.NoiseCurrent(from, to, power * squared);
    ota.NoiseCurrent(from, to, power * corner * squared, -1);
    return;
  }
  const Expression hertz{Expression::Kind::kName, {}, "hertz"};
  for (const auto& [slope, size] : PowerLaws(power * (Constant(1) + corner / hertz)))
    ota.NoiseCurrent(from, to, Constant(size) * squared, slope);
}

/// The current into the output, from one that has no limit.
Expression Limited(ElementBuilder& ota, const Expression& raw) {
  const Dual most = ota.Number("iout", 10e-6);
  const Dual source = ota.Number("isource", ota.Number("isrc", most)),
             sink = ota.Number("isink", -most);
  const bool uneven = ota.Flag("asym");
  if (ota.Flag("linear")) return raw;
  if (!uneven) return Saturated(raw, most);
  return If(Below(raw, Constant(0)), Saturated(raw, sink), Saturated(raw, source));
}

void LoadOta(ElementBuilder& ota) {
  const Terminal out = ota.Pin(kOutput), common = ota.Pin(kCommon);
  const Expression input = ota.Volts(ota.Pin(kPlus), ota.Pin(kMinus));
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
  AddOtaNoise(ota, "en", common, out, DerivativeByControl(current, input.index));
  AddOtaNoise(ota, "in", ota.Pin(kPlus), ota.Pin(kMinus), Constant(1));
  for (const OtaPin pin : {kPlus, kMinus})
    AddOtaNoise(ota, "incm", ota.Pin(pin), common, Constant(1));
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
