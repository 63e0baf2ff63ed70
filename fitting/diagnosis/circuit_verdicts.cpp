#include "fitting/diagnosis/circuit_verdicts.h"

#include <fmt/ranges.h>

#include <numbers>

#include <set>
#include "fitting/diagnosis/circuit_suspects.h"
#include "spu/base/indices.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/board/circuit_faults.h"
#include "spu/board/circuit_values.h"
#include "spu/board/controls.h"
#include "spu/circuit/setting_space.h"

namespace spu::diagnosis {
namespace {

using Measure = CircuitEvidence::Measure;

constexpr const char* kOffTolerance = "out-of-tolerance";
/// A value that is off by more than this factor is as good as open, short or silent.
constexpr double kExtremeFactor = 100;

const char* CheckFor(const std::string& kind) {
  static const std::map<std::string, const char*> checks = {
      {fault::kOpen, "Look for a missing part, a cracked one, or a dry joint."},
      {fault::kShort, "Look for a solder bridge across it, or a part that has failed short."},
      {fault::kWrongValue, "Read its marking, or measure it."},
      {fault::kSourceSilent, "Look at the source's power, its enable and its connection."},
      {fault::kProbeSilent, "Look at the probe's contact, its cable and its channel."},
      {fault::kControlStuck, "Look at the lines and the switches that this control drives."},
      {fault::kControlDead, "Look at what this control drives, and at the parts that it switches."},
      {fault::kBitLow, "Look at that bit's line, its register and its switch."},
      {fault::kBitHigh, "Look at that bit's line, its register and its switch."},
      {kOffTolerance, "It works, and a fit will allow for it."}};
  return checks.at(kind);
}

std::string Likelier(double log_ratio) {
  return fmt::format("the log likelihood ratio against a sound one is {:.{}g}", log_ratio,
                     log_ratio < 1e3 ? 3 : 2);
}

/// Whether the data are about as likely with the last suspect broken outright.
bool MayBeExtreme(const CircuitEvidence& evidence, Explanation explanation) {
  const Suspect suspect = explanation.suspects.back();
  const double factor = FactorOf(evidence, explanation, suspect), cost = explanation.cost;
  if (std::abs(std::log(factor)) > std::log(kExtremeFactor)) return true;
  Multiply(suspect.parameter, (factor > 1 ? kFarFactor : 1 / kFarFactor) / factor,
           explanation.state.device);
  explanation = evidence.Refined(explanation, Measure::kLikelihood, 2);
  return explanation.cost < cost + kDistinctLogRatio &&
         std::abs(std::log(FactorOf(evidence, explanation, suspect))) > std::log(kExtremeFactor);
}

std::string BitText(const CircuitControl& control) {
  const auto [bit, high] = control.stuck_bit.value();
  return fmt::format("bit {} of {} (worth {}) stuck {}", bit, control.name, 1 << bit,
                     high ? "high" : "low");
}

/// "RF1 at 470 kΩ", "L1 open" or "k01 stuck at 3".
std::string Shortly(const CircuitEvidence& evidence, const Explanation& explanation) {
  const Device& device = explanation.state.device;
  const Suspect& suspect = explanation.suspects.back();
  const std::string name = suspect.Name(device);
  if (!suspect.contact.empty()) return name + " (open)";
  if (suspect.control >= 0) {
    const CircuitControl& control = device.TheCircuit().controls[suspect.control];
    return control.stuck_bit ? BitText(control)
                             : fmt::format("{} stuck at {:g}", name, control.stuck.value_or(0));
  }
  const double factor = FactorOf(evidence, explanation, suspect);
  const std::string extreme = KindOfExtreme(device, suspect.parameter, factor > 1);
  if (std::abs(std::log(factor)) > std::log(kExtremeFactor) && extreme != fault::kWrongValue)
    return fmt::format("{} ({})", name, extreme);
  return fmt::format("{} at {:.2g} times its value", name, factor);
}

/// The instance that a part lies in, or "" for a part of the top level.
std::string InstanceOf(const std::string& name) {
  return name.substr(0, name.rfind('.') == std::string::npos ? 0 : name.rfind('.'));
}

/// A library's model is one part. Any other name stays.
std::string PartNamed(const std::string& name, const Device& circuit,
                      const std::vector<NamedValue>& values) {
  const std::string model = ModelAround(circuit.TheCircuit(), values, name);
  return model.empty() ? name : model;
}

/// Where the data cannot tell the parts inside one instance apart, the instance is named.
std::vector<std::string> NamesOfRivals(const Verdict& verdict) {
  std::vector<std::string> parts, names;
  for (const Explanation& rival : verdict.rivals) {
    const Device& device = rival.state.device;
    const std::string name =
        PartNamed(rival.suspects.back().Name(device), device, NamedValues(device));
    if (PositionOf(parts, name) < 0) parts.push_back(name);
  }
  for (const std::string& part : parts) {
    const std::string instance = InstanceOf(part);
    const bool shared = !instance.empty() && std::ranges::count(parts, instance, InstanceOf) > 1;
    if (PositionOf(names, shared ? instance : part) < 0) names.push_back(shared ? instance : part);
  }
  return names;
}

/// The probability that this part is the broken one, if it, each of its rivals and none at all were
/// equally likely beforehand.
double PosteriorOf(const std::string& part, const Verdict& verdict) {
  double own = 0, all = std::exp(-verdict.log_ratio);
  for (const Explanation& rival : verdict.rivals) {
    const std::string name = rival.suspects.back().Name(rival.state.device);
    const double likelihood = std::exp(std::min(verdict.rivals[0].cost - rival.cost, 700.0));
    all += likelihood;
    own += name == part || name.starts_with(part + ".") ? likelihood : 0;
  }
  return own / all;
}

std::string Against(const Estimate& found, double nominal, const std::string& unit) {
  const double factor = found.value / nominal;
  return fmt::format("{} is {}, {} its {}", found.name,
                     FormatMeasured(found.value, found.sigma, unit),
                     std::abs(factor - 1) < 0.45
                         ? FormatPercent(std::abs(factor - 1)) + (factor > 1 ? " above" : " below")
                         : fmt::format("{:.2g} times", factor),
                     FormatSi(nominal, unit, 3));
}

Fault FaultOfValue(const CircuitEvidence& evidence, const Verdict& verdict, Device& marked) {
  const Explanation& best = verdict.rivals[0];
  const Device& device = best.state.device;
  const Parameter parameter = best.suspects.back().parameter;
  const auto problem = evidence.ProblemOf(best, Measure::kLikelihood);
  const int variable = PositionOf(problem->Free(), parameter);
  const std::string name = parameter.Name(device), unit = Units(device)(name);
  const double value = parameter.Own(device), nominal = parameter.Own(evidence.Nominal().device);
  Fault fault{kOffTolerance};
  fault.found = {
      name, value,
      variable < 0 ? 0 : std::abs(value) * std::sqrt(problem->Covariance()(variable, variable))};
  fault.evidence = Against(*fault.found, nominal, unit);
  if (IsBroken(evidence, best)) {
    const bool large = value / nominal > 1, extreme = MayBeExtreme(evidence, best);
    fault.kind = extreme ? KindOfExtreme(device, parameter, large) : fault::kWrongValue;
    if (extreme) {
      fault.evidence = fmt::format("{} is so far {} its {} that the data set no bound", name,
                                   large ? "above" : "below", FormatSi(nominal, unit, 3));
      fault.found.reset();
    }
    if (fault.kind == fault::kProbeSilent) {
      marked.unusable.push_back(device.ChannelName(parameter.index));
    } else {
      TakeParameter(marked, name).In(marked) = value;
    }
  }
  fault.evidence += "; " + Likelier(verdict.log_ratio);
  return fault;
}

Fault FaultOfBit(const Verdict& verdict, Device& marked) {
  const int index = verdict.rivals[0].suspects.back().control;
  const CircuitControl& control = marked.TheCircuit().controls[index] =
      verdict.rivals[0].state.device.TheCircuit().controls[index];
  return {control.stuck_bit.value().high ? fault::kBitHigh : fault::kBitLow, control.name,
          fmt::format("it acts as with {}; {}", BitText(control), Likelier(verdict.log_ratio))};
}

Fault FaultOfContact(const Verdict& verdict, Device& marked) {
  const std::string& name = verdict.rivals[0].suspects.back().contact;
  SetContactOpen(name, true, marked);
  return {fault::kOpen, name,
          fmt::format("{} stays open whatever the setting; {}", name, Likelier(verdict.log_ratio))};
}

/// The control that closes a contact, which is the one with the fewest values of those that it
/// follows. A broken line from it looks the same as a broken contact.
std::string ControlOfContact(const Device& sound, const std::string& contact) {
  const std::vector<NamedValue> contacts = ContactsOf(sound);
  const std::set<std::string>& follows = FindValue(contacts, contact)->follows;
  return std::ranges::min(sound.TheCircuit().controls, {},
                          [&](const CircuitControl& one) {
                            return std::pair(!follows.contains(Lower(one.name)), one.values.size());
                          })
      .name;
}

/// What the data leave untried of a control that works: all of it, some bits, or nothing.
std::string UntriedOf(const CircuitControl& control, const std::vector<Condition>& conditions,
                      const Device& circuit) {
  const double resting = NetlistValue(circuit, control.name);
  std::set<double> asked;
  for (const Condition& condition : conditions) {
    const auto named = std::ranges::find_if(condition.setting.controls, [&](const auto& entry) {
      return Lower(entry.first) == Lower(control.name);
    });
    asked.insert(named == condition.setting.controls.end() ? resting : named->second);
  }
  if (asked.size() < 2) return "the data have it at one value only";
  std::vector<int> bits = Indices(control.Bits());
  std::erase_if(bits, [&](int bit) {
    const auto high = [&](double code) { return (std::llround(code) >> bit & 1) != 0; };
    return std::ranges::any_of(asked, high) && !std::ranges::all_of(asked, high);
  });
  return bits.empty() ? ""
                      : fmt::format("the data never change its bit{} {}",
                                    bits.size() > 1 ? "s" : "", fmt::join(bits, ", "));
}

}  // namespace

Fault FaultOfControl(int control, double value, double log_ratio, Device& marked) {
  const char* kind =
      value == 0 && DeadValue(marked, control) == 0 ? fault::kControlDead : fault::kControlStuck;
  CircuitControl& own = marked.TheCircuit().controls[control];
  own.stuck = value;
  return {
      kind,
      own.name,
      fmt::format("{} acts as {:g} whatever the setting; {}", own.name, value, Likelier(log_ratio)),
      CheckFor(kind),
      ChanceOfLogRatio(log_ratio),
      {},
      Estimate{own.name, value}};
}

Fault FaultOf(const CircuitEvidence& evidence, const Verdict& verdict, Device& marked) {
  const Explanation& best = verdict.rivals[0];
  const int control = best.suspects.back().control;
  const std::optional<double> stuck =
      control < 0 ? std::nullopt : best.state.device.TheCircuit().controls[control].stuck;
  const std::string& contact = best.suspects.back().contact;
  Fault fault = !contact.empty() ? FaultOfContact(verdict, marked)
                : control < 0    ? FaultOfValue(evidence, verdict, marked)
                : stuck          ? FaultOfControl(control, *stuck, verdict.log_ratio, marked)
                                 : FaultOfBit(verdict, marked);
  const bool of_probe = best.suspects.back().parameter.kind == Parameter::Kind::kGain;
  fault.check = of_probe && fault.kind != fault::kProbeSilent
                    ? "Look at the probe's attenuator, and at its channel's gain."
                    : CheckFor(fault.kind);
  const std::vector<std::string> names = NamesOfRivals(verdict);
  fault.part = names[0];
  fault.alternatives.assign(names.begin() + 1, names.end());
  if (!contact.empty()) {
    const std::string line = ControlOfContact(evidence.Nominal().device, contact);
    if (PositionOf(names, line) < 0) fault.alternatives.push_back(line);
  }
  fault.confidence = PosteriorOf(fault.part, verdict);
  std::vector<std::string> others;
  for (size_t i = 1; i < verdict.rivals.size(); ++i)
    others.push_back(Shortly(evidence, verdict.rivals[i]));
  if (!others.empty()) fault.evidence += "; the data are as likely with " + Join(others, ", or ");
  return fault;
}

double LogRatioOfDouble(const Release& release, const Prior& tolerance) {
  return std::pow(std::numbers::ln2, 2) / (release.variance + std::pow(tolerance.sigma, 2)) / 2;
}

void NoteTheRest(const CircuitEvidence& evidence, const Explanation& explanation,
                 DeviceProblem& problem, Diagnosis& result) {
  constexpr double kSureSigmas = 3;
  const CircuitRequest& request = evidence.Request();
  const Device& device = explanation.state.device;
  const Units units(device);
  const std::vector<NamedValue> values = NamedValues(device);
  std::vector<Release> releases = ReleasesOf(problem, request, explanation.suspects);
  std::ranges::sort(releases, {}, &Release::parameter);
  for (const Release& release : releases) {
    const Parameter& parameter = release.parameter;
    const Prior& tolerance = request.tolerances.at(parameter);
    const std::string part = PartNamed(Suspect{parameter}.Name(device), device, values);
    if (parameter.kind == Parameter::Kind::kNetlist &&
        LogRatioOfDouble(release, tolerance) < kSureLogRatio &&
        std::ranges::count(result.untested, part, &Untested::part) == 0)
      result.untested.push_back(
          {part, fmt::format("twice or half {} would not show in these data",
                             part == parameter.Name(device) ? "its value" : "some of its values")});
    // A quadratic tells nothing of a value that lies further off than this.
    if (std::abs(release.step[PositionOf(problem.Free(), parameter)]) > std::log(kWrongFactor))
      continue;
    const double value = parameter.Own(device) *
                         std::exp(release.step[PositionOf(problem.Free(), parameter)]),
                 sigma = std::sqrt(release.variance);
    if (std::abs(std::log(value / tolerance.centre)) <
        std::numbers::sqrt3 * tolerance.sigma + kSureSigmas * sigma)
      continue;
    const Estimate found{parameter.Name(device), value, sigma * std::abs(value)};
    result.notes.push_back({kOffTolerance,
                            part,
                            Against(found, tolerance.centre, units(found.name)),
                            CheckFor(kOffTolerance),
                            0,
                            {},
                            found});
  }
  for (const Parameter& density : request.unknown_densities)
    result.untested.push_back({Suspect{density}.Name(device), "its density is not stated"});
  for (const CircuitControl& control : evidence.Nominal().device.TheCircuit().controls) {
    if (control.stuck || control.values.size() < 2) continue;
    const std::string untried =
        UntriedOf(control, evidence.Conditions(), evidence.Nominal().device);
    if (!untried.empty()) result.untested.push_back({control.name, untried});
  }
}

}  // namespace spu::diagnosis
