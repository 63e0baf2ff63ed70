#include "fitting/circuit/request.h"

#include "spu/base/indices.h"
#include "spu/base/limits.h"
#include "spu/base/text.h"
#include "spu/board/circuit_values.h"

namespace spu {
namespace {

using Kind = Parameter::Kind;

/// A density that is not known starts far above any thermal noise, where the data can be felt.
constexpr double kTrialVolts = 1e-3, kTrialAmperes = 1e-6;
/// A coupling of exactly 1 has no leakage to vary.
constexpr double kTightestCoupling = 0.999;
constexpr double kStartingBandwidth = 3;

/// The name of a row of the readout stands for that number of every probe. The first probe's gain
/// is the reference for the others'.
std::vector<Parameter> Named(Device& device, const std::string& name) {
  std::vector<Parameter> named;
  const bool in_netlist = FindValue(NamedValues(device), name) != nullptr;
  for (const Parameter& extra : ExtraParameters(device)) {
    if (!in_netlist && extra.Row().name == Lower(name) && extra != Parameter{Kind::kGain, 0})
      named.push_back(extra);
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
  if (scaling != Scaling::kLinear && (value == 0 || !std::isfinite(value))) {
    Refuse(
        "{} is {:g} in the netlist, and a fit scales the value that it starts from; give it a "
        "rough one",
        parameter.Name(device), value);
  }
}

}  // namespace

CircuitRequest::CircuitRequest(Device nominal, const FitOptions& options, bool has_noise)
    : device(std::move(nominal)) {
  for (const auto& entry : options.known) {
    known.push_back(At("--known", [&] { return TakeParameter(device, entry.first); }));
    known.back().In(device) = entry.second;
  }
  At("with the known values", [&] { device.Validate(); });
  const auto add = [&](const Parameter& parameter) {
    if (PositionOf(free, parameter) < 0 && PositionOf(known, parameter) < 0)
      free.push_back(parameter);
  };
  const std::vector<std::string> chosen =
      options.free.empty() ? device.TheCircuit().free : options.free;
  // A parameter must be taken ahead of the parts, to stand for those that follow it.
  for (const std::string& name : options.also) At("--also", [&] { Named(device, name); });
  const std::vector<NamedValue> values = NamedValues(device);
  for (const Parameter& part : chosen.empty() ? TakeEveryPart(device) : std::vector<Parameter>()) {
    const double sigma = ToleranceSigma(device, values, part);
    if (sigma == 0 || part.Own(device) == 0 || PositionOf(known, part) >= 0) continue;
    add(part);
    tolerances[part] = {part.Own(device), sigma};
  }
  for (const auto* names : {&chosen, &options.also}) {
    for (const std::string& name : *names) {
      const char* flag = names == &options.also ? "--also"
                         : options.free.empty() ? "free"
                                                : "--free";
      for (const Parameter& parameter : At(flag, [&] { return Named(device, name); })) {
        if (!options.free.empty() && PositionOf(known, parameter) >= 0)
          Refuse("{} is both --free and --known", parameter.Name(device));
        add(parameter);
        tolerances.erase(parameter);
      }
    }
  }
  for (int i = 0; i < std::ssize(device.TheCircuit().sources); ++i) {
    const Parameter density{Kind::kDensity, i};
    if (!has_noise && options.free.empty()) {
      std::erase(free, density);
      tolerances.erase(density);
    }
    if (density.Own(device) > 0 || !has_noise) continue;
    unknown_densities.push_back(density);
    add(density);
  }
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

JointOptions CircuitRequest::Joint(SpiceWorkers* spice, int threads) const {
  JointOptions options{.extras = free, .spice = spice, .threads = threads, .priors = tolerances};
  options.extras.insert(options.extras.end(), nuisances.begin(), nuisances.end());
  for (const Parameter& parameter : options.extras)
    options.priors.try_emplace(parameter, Prior{parameter.Own(device), Variable().prior_sigma});
  return options;
}

}  // namespace spu
