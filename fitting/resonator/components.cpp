#include "fitting/resonator/evidence.h"
#include "spu/base/indices.h"
#include "spu/base/pi.h"
#include "spu/base/text.h"
#include "spu/board/allowances.h"

namespace spu {
namespace {

/// What no likelihood shows: the known value as it really is, the logarithm of the channel's gain,
/// and the load of its probe.
struct Unseen {
  double known = 0, log_gain = 0, load_f = 0, load_siemens = 0;
};

/// A lone resonator's parts, without the probe.
struct Components {
  double henries = 0, farads = 0, parallel_ohm = 0, series_ohm = 0, kappa0 = 0;
};

/// `known` is the name of the known value, or "". Without one or a part's sweep, only a
/// current's κ0 means anything.
Components ComponentsAt(const ResonatorEvidence& evidence, const std::string& known,
                        const Vector& values, const Unseen& unseen) {
  const double omega = kTwoPi * values[0], quality = values[1],
               variance = evidence.variance < 0
                              ? 0
                              : values[evidence.variance] * std::exp(-2 * unseen.log_gain);
  // This is √(L/C), with the probe on.
  double ohms = evidence.impedance < 0 ? 1 : values[evidence.impedance];
  if (known == "L") ohms = omega * unseen.known;
  if (known == "R") ohms = 1 / (1 / unseen.known + unseen.load_siemens) / quality;
  if (known == "C") ohms = 1 / (omega * (unseen.known + unseen.load_f));
  if (known == "kappa0") ohms = std::sqrt(variance / (omega * quality * unseen.known));
  const double siemens = 1 / (ohms * quality) - unseen.load_siemens;
  // The variance is R κ0 / C of the voltage, and R κ0 / L of the current.
  return {ohms / omega, 1 / (ohms * omega) - unseen.load_f, 1 / siemens,
          ohms / quality - ohms * ohms * unseen.load_siemens,
          variance / (omega * quality) / (evidence.fit.current ? 1 : ohms * ohms)};
}

void CheckKnown(const ResonatorEvidence& evidence, const Estimate& known) {
  if (evidence.fit.circuit) Refuse("--known: a part's sweep gives L, R and C by itself");
  if (PositionOf<std::string>({"L", "R", "C", "kappa0"}, known.name) < 0 || !(known.value > 0))
    Refuse("--known {}: expected a positive L, R, C or kappa0", Printable(known.name));
  if (!(known.sigma >= 0 && known.sigma < policy::kUndeterminedSigma * known.value))
    Refuse("--known {}: found an error of {:g}, expected one from 0 to half the value", known.name,
           known.sigma);
  if (known.name == "kappa0" &&
      (evidence.variance < 0 || evidence.fit.current || !evidence.fit.calibrated))
    Refuse(
        "--known kappa0 fixes nothing but for a voltage's noise, at a level that is calibrated; "
        "give L, R or C");
}

}  // namespace

void AddComponents(ResonatorEvidence& evidence, const ResonatorOptions& options) {
  ResonatorFit& fit = evidence.fit;
  if (options.known) CheckKnown(evidence, *options.known);
  if (evidence.likelihood.unknowns.empty()) return;
  const Allowances allowances(options.tolerances);
  const double gain_sigma = allowances.Sigma("channel_gain", "gain", usual::kGain);
  for (Estimate* power : {&fit.variance, &fit.floor}) {
    if (power->sigma > 0) *power = WithContribution(*power, "gain", 2 * gain_sigma * power->value);
  }

  const Estimate known = options.known.value_or(Estimate());
  // An analyser's port is a part of the model, and needs no probe.
  const double probed = evidence.impedance < 0 ? 1 : 0;
  const std::vector<std::tuple<std::string, double Unseen::*, double>> sources = {
      {known.name, &Unseen::known, known.sigma},
      {"gain", &Unseen::log_gain, gain_sigma},
      {"load_C", &Unseen::load_f, probed * allowances.Sigma("load_C", "load_C", usual::kLoadFarad)},
      {"load_R", &Unseen::load_siemens,
       probed * allowances.Sigma("load_R", "load_R", usual::kLoadOhm, -1)}};
  const auto add = [&](const std::string& name, double Components::*part) {
    constexpr double kStepInSigmas = 1e-4;
    const auto at = [&](const Vector& values, const Unseen& unseen) {
      return ComponentsAt(evidence, known.name, values, unseen).*part;
    };
    if (name == known.name)
      return fit.components.push_back(WithContribution({name, known.value}, name, known.sigma));
    Estimate estimate =
        evidence.optimum.Of(name, [&](const Vector& values) { return at(values, {known.value}); });
    for (const auto& [from, field, sigma] : sources) {
      Unseen moved{known.value};
      moved.*field += kStepInSigmas * sigma;
      estimate = WithContribution(
          estimate, from, (at(evidence.optimum.values, moved) - estimate.value) / kStepInSigmas);
    }
    fit.components.push_back(estimate);
  };
  if (!fit.determined) return;
  if (options.known) {
    add("L", &Components::henries);
    add("R", &Components::parallel_ohm);
    add("C", &Components::farads);
  }
  if (evidence.variance >= 0 && fit.calibrated &&
      (fit.current ? fit.unit == "A" : options.known || evidence.impedance >= 0))
    add("kappa0", &Components::kappa0);
  // A ring-down or a response does not tell where the loss is.
  if (options.known && known.name != "R" && evidence.variance < 0)
    add("series_R", &Components::series_ohm);
}

}  // namespace spu
