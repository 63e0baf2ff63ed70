#include "fitting/device/circuit_request.h"

#include "fitting/device/hypotheses.h"
#include "fitting/device/known_values.h"
#include "spu/base/indices.h"
#include "spu/base/limits.h"
#include "spu/base/text.h"
#include "spu/board/circuit_losses.h"
#include "spu/board/circuit_values.h"
#include "spu/board/flaws.h"

namespace spu {
namespace {

using Kind = Parameter::Kind;

/// A density that is not known starts far above any thermal noise, where the data can be felt.
constexpr double kTrialVolts = 1e-3, kTrialAmperes = 1e-6;
/// A coupling of exactly 1 has no leakage to vary.
constexpr double kTightestCoupling = 0.999;
constexpr double kStartingBandwidth = 3;

/// With more parts than this beside those that are asked for, a fit first tries without them.
constexpr size_t kManyOtherParts = 30;

/// The name of a row of the readout stands for that number of every probe. The first probe's gain
/// is the reference for the others'.
std::vector<Parameter> Named(Device& device, const std::string& name) {
  std::vector<Parameter> named = TakeMatching(device, name);
  const bool in_netlist = FindValue(NamedValues(device), name) != nullptr;
  for (const Parameter& extra : ExtraParameters(device)) {
    const bool of_row = !in_netlist && Lower(extra.Row().name) == Lower(name);
    // A pattern for parts, such as X1.*, is not meant for their losses too.
    const bool by_pattern =
        Lower(name).ends_with("." + Lower(extra.Row().name)) && Matches(name, extra.Name(device));
    if ((of_row || by_pattern) && extra != Parameter{Kind::kGain, 0}) named.push_back(extra);
  }
  if (named.empty()) named.push_back(TakeParameter(device, name));
  return named;
}

void GiveStart(const Parameter& parameter, Device& device) {
  const Scaling scaling = ScalingOf(device, parameter);
  double& value = parameter.In(device);
  if (scaling == Scaling::kLeakage)
    value = std::clamp(value, -kTightestCoupling, kTightestCoupling);
  if (value == 0 && parameter.kind == Kind::kDensity)
    value = Units(device)(parameter.Name(device)).starts_with('V') ? kTrialVolts : kTrialAmperes;
  if (value == 0 && parameter.kind == Kind::kBandwidth)
    value = kStartingBandwidth * device.sample_rate_hz;
  if (scaling == Scaling::kLogarithm && TypicalSize(device, parameter) > 0)
    SeedParasitic(parameter, device);
  if (scaling != Scaling::kLinear && (value == 0 || !std::isfinite(value))) {
    Refuse(
        "{} is {:g} in the netlist, and a fit scales the value that it starts from; give it a "
        "rough one",
        parameter.Name(device), value);
  }
}

}  // namespace

void CircuitRequest::Add(const Parameter& parameter) {
  if (PositionOf(free, parameter) < 0 && PositionOf(known, parameter) < 0)
    free.push_back(parameter);
}

void CircuitRequest::TakeKnown(const FitOptions& options) {
  for (const auto& [name, value] : options.known) {
    const Parameter parameter =
        At("--known", [&, &name = name] { return TakeParameter(device, name); });
    parameter.In(device) = value;
    const double sigma = SigmaOfKnown(options, name, ScalingOf(device, parameter));
    if (sigma > 0) tolerances[parameter] = {value, sigma};
    known.push_back(parameter);
  }
  At("with the known values", [&] { device.Validate(); });
}

void CircuitRequest::TakeAsked(const FitOptions& options) {
  const std::vector<std::string> named =
      options.free.empty() ? device.TheCircuit().free : options.free;
  chosen = !named.empty();
  for (const auto* names : {&named, &options.also}) {
    const char* flag = names == &options.also ? "--also" : options.free.empty() ? "free" : "--free";
    for (const std::string& name : *names) {
      for (const Parameter& parameter : At(flag, [&] { return Named(device, name); })) {
        if (!options.free.empty() && PositionOf(known, parameter) >= 0)
          Refuse("{} is both --free and --known", parameter.Name(device));
        Add(parameter);
      }
    }
  }
}

/// A parameter that was asked for has been taken by now, so it stands for the parts that follow it.
void CircuitRequest::TakeTheRest(bool has_noise, bool dear) {
  const std::vector<NamedValue> values = NamedValues(device);
  std::vector<Parameter> others;
  for (const Parameter& part : TakeEveryPart(device)) {
    const bool density = part.kind == Kind::kDensity;
    if (density && !has_noise) continue;
    if (density && part.Own(device) == 0) {
      unknown_densities.push_back(part);
      Add(part);
    }
    if (PositionOf(free, part) >= 0 || PositionOf(known, part) >= 0) continue;
    const double sigma = ToleranceSigma(device, values, part);
    (sigma > 0 ? others : exact).push_back(part);
    if (sigma > 0) tolerances[part] = {part.Own(device), sigma};
  }
  // What was given with an error is fitted within it.
  for (const Parameter& parameter : std::vector(known)) {
    if (!tolerances.contains(parameter)) continue;
    std::erase(known, parameter);
    Add(parameter);
  }
  if (chosen && (dear || others.size() > kManyOtherParts)) return;
  for (const Parameter& part : others) {
    if (ModelAround(device.TheCircuit(), values, part.Name(device)).empty()) Add(part);
  }
}

CircuitRequest::CircuitRequest(Device nominal, const FitOptions& options, bool has_noise)
    : device(std::move(nominal)) {
  for (const auto& [name, limit] : options.tolerances) {
    std::map<std::string, double>& own = device.TheCircuit().tolerances;
    std::erase_if(
        own, [&, &name = name](const auto& entry) { return Lower(entry.first) == Lower(name); });
    own[name] = limit;
  }
  if (!options.tolerances.empty()) At("--tolerance", [&] { device.Validate(); });
  ListLosses(device);
  if (device.sample_rate_hz > 0) ChooseLossBand(device);
  TakeKnown(options);
  TakeAsked(options);
  // A file's own list of what is free is for any recording, and only noise shows a density.
  if (!has_noise && options.free.empty())
    std::erase_if(free, [](const Parameter& one) { return one.kind == Kind::kDensity; });
  TakeTheRest(has_noise, options.spice_model);
  if (free.empty() && !has_noise)
    Refuse("no value is free, as each is known or has a tolerance of 0");
  if (free.size() > limits::kFitValues)
    Refuse("{} values would be fitted, and the limit is {}; hold some by a tolerance of 0",
           free.size(), limits::kFitValues);
  for (const Parameter& parameter : free) {
    if (parameter.kind == Kind::kSlope && device.TheCircuit().sources[parameter.index].fpga)
      Refuse("{} cannot be fitted, as that source plays the FPGA's chips", parameter.Name(device));
    GiveStart(parameter, device);
    if (tolerances.contains(parameter)) tolerances[parameter].centre = parameter.Own(device);
  }
}

ProblemOptions CircuitRequest::Options(int threads) const {
  ProblemOptions options{.fixed = {known.begin(), known.end()},
                         .extras = free,
                         .threads = threads,
                         .priors = tolerances};
  options.extras.insert(options.extras.end(), nuisances.begin(), nuisances.end());
  for (const Parameter& parameter : options.extras)
    options.priors.try_emplace(parameter, Prior{parameter.Own(device), Unknown().width});
  return options;
}

void CircuitRequest::AddTolerances(Setup& setup) const {
  const std::vector<NamedValue> values = NamedValues(device);
  for (const auto& [parameter, prior] : tolerances) {
    SetTolerance(parameter, device, prior.centre, prior.sigma, setup);
    if (PositionOf(free, parameter) >= 0) continue;
    Hypothesis& held = setup.unknowns.back().hypothesis;
    held.status = Hypothesis::Status::kHeld;
    // The insides of one model are fitted together, if the data show that it is off.
    held.group += ModelAround(device.TheCircuit(), values, parameter.Name(device));
  }
  for (const auto* list : {&known, &exact}) {
    for (const Parameter& parameter : *list) {
      if (parameter.Own(device) != 0)
        SetTolerance(parameter, device, parameter.Own(device), 0, setup);
    }
  }
}

}  // namespace spu
