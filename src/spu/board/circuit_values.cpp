#include "spu/board/circuit_values.h"

#include <fnmatch.h>

#include <algorithm>
#include <cmath>
#include <numbers>

#include <bit>
#include "spu/base/limits.h"
#include "spu/base/text.h"
#include "spu/board/allowances.h"
#include "spu/board/circuit_losses.h"
#include "spu/board/flaws.h"
#include "spu/board/uneven_steps.h"
#include "spu/netlist/element_type.h"

namespace spu {
namespace {

using ValueKind = NamedValue::Kind;

struct ToleranceKind {
  const char* name;
  ValueKind kind;
  double usual;
};
const std::vector<ToleranceKind> kToleranceKinds = {{"resistance", ValueKind::kResistor, 0.05},
                                                    {"capacitance", ValueKind::kCapacitor, 0.1},
                                                    {"inductance", ValueKind::kInductor, 0.1},
                                                    {"coupling", ValueKind::kCoupling, 0.1},
                                                    {"gain", ValueKind::kGain, 0.1},
                                                    {"parameter", ValueKind::kParameter, 0.1},
                                                    {"semiconductor", ValueKind::kOfModel, 0.5}};
constexpr double kToleranceOfOtherValues = 0.1;
constexpr double kUsualDensityFactor = 2;

std::optional<double> StatedTolerance(const Circuit& circuit, const std::string& name) {
  for (const auto& entry : circuit.tolerances) {
    if (Lower(entry.first) == Lower(name)) return entry.second;
  }
  return std::nullopt;
}

/// Of several patterns that match, the longest counts.
std::optional<double> ToleranceByPattern(const Circuit& circuit, const std::string& name) {
  std::optional<double> tolerance;
  size_t longest = 0;
  for (const auto& [pattern, limit] : circuit.tolerances) {
    if (pattern.size() <= longest || !Matches(pattern, name)) continue;
    longest = pattern.size();
    tolerance = limit;
  }
  return tolerance;
}

std::vector<std::string> NamesOf(const std::vector<NamedValue>& values) {
  std::vector<std::string> names;
  names.reserve(values.size());
  for (const NamedValue& value : values) names.push_back(value.name);
  return names;
}

const NamedValue& RequireValue(const std::vector<NamedValue>& values, const std::string& name) {
  const NamedValue* value = FindValue(values, name);
  if (value == nullptr) {
    Refuse("the netlist has no element or parameter '{}' with a value that the circuit uses{}",
           Printable(name), Suggestion(name, NamesOf(values)));
  }
  return *value;
}

Parameter Take(Device& device, const NamedValue& value) {
  auto& own = device.TheCircuit().values;
  auto found = std::find_if(own.begin(), own.end(), [&](const auto& entry) {
    return Lower(entry.first) == Lower(value.name);
  });
  if (found == own.end()) found = own.emplace(own.end(), value.name, value.value);
  return {Parameter::Kind::kNetlist, static_cast<int>(found - own.begin())};
}

void RequireOnce(std::set<std::string>& seen, const std::string& name) {
  if (!seen.insert(Lower(name)).second) Refuse("'{}' is listed twice", Printable(name));
}

void ValidateSources(const Device& device, const Network& network) {
  std::set<std::string> seen;
  for (const NoisySource& source : device.TheCircuit().sources) {
    FindSource(network, source.name);
    RequireOnce(seen, source.name);
    if (source.fpga && (!device.noise_source || source.slope != 0))
      Refuse("{} plays the FPGA's chips, so it needs a noise_source, and can have no slope",
             source.name);
  }
}

void ValidateControls(const Circuit& circuit) {
  std::set<std::string> seen;
  for (const CircuitControl& control : circuit.controls) {
    RequireOnce(seen, control.name);
    if (FindAssignment(circuit.netlist->Top().parameters, Lower(control.name)) == nullptr)
      Refuse("'{}' is no .param of the netlist's top level", Printable(control.name));
    if (control.values.empty() || control.values.size() > limits::kControlValues) {
      Refuse("'{}' has {} values, expected 1 to {}", Printable(control.name), control.values.size(),
             limits::kControlValues);
    }
    if (control.stuck_bit &&
        (control.stuck_bit->bit < 0 || control.stuck_bit->bit >= control.Bits()))
      Refuse("'{}' has {}, counted from 0, so bit {} cannot be stuck", Printable(control.name),
             Count(control.Bits(), "bit"), control.stuck_bit->bit);
  }
}

void ValidateTolerances(const Device& device, const std::vector<NamedValue>& values) {
  const Circuit& circuit = device.TheCircuit();
  const Allowances checked(circuit.tolerances);
  for (const auto& entry : circuit.tolerances) {
    const std::string name = Lower(entry.first);
    const auto of_kind = [&](const ToleranceKind& one) { return name == one.name; };
    const auto of_source = [&](const NoisySource& one) {
      return name == Lower(one.name) + ".density";
    };
    if (name == "density" ||
        std::any_of(circuit.sources.begin(), circuit.sources.end(), of_source)) {
      Range{1, 1e6}.Check(entry.second, Printable(entry.first) + ", a factor");
      continue;
    }
    if (IsAllowance(device, name)) continue;
    const auto matches = [&](const NamedValue& one) { return Matches(name, one.name); };
    if (std::ranges::none_of(kToleranceKinds, of_kind) && std::ranges::none_of(values, matches))
      RequireValue(values, entry.first);
    Range{0, 0.95}.Check(entry.second, Printable(entry.first) + ", a fraction");
  }
}

}  // namespace

int CircuitControl::Bits() const {
  constexpr size_t kFewestCodes = 4;
  const auto is_code = [](double value) {
    return value >= 0 && value < 0x1p31 && value == std::floor(value);
  };
  if (values.size() < kFewestCodes || !std::ranges::all_of(values, is_code)) return 0;
  return static_cast<int>(std::bit_width(static_cast<unsigned>(std::ranges::max(values))));
}

double CircuitControl::Acts(double asked) const {
  if (stuck) return *stuck;
  // The compiler tries a control between its values, where it has no code.
  if (!stuck_bit || asked != std::floor(asked)) return asked;
  const int64_t code = std::llround(asked), mask = int64_t{1} << stuck_bit->bit;
  return static_cast<double>(stuck_bit->high ? code | mask : code & ~mask);
}

std::string ModelAround(const Circuit& circuit, const std::vector<NamedValue>& values,
                        const std::string& name) {
  const auto is_control = [&](const std::string& followed) { return IsControl(circuit, followed); };
  const auto is_model = [](const Component& one) {
    return one.type != nullptr && one.type->is_model;
  };
  const auto is_active = [&](const Component& one) {
    return is_model(one) || (one.IsSource() && one.control);
  };
  const Subcircuit* around = &circuit.netlist->Top();
  for (size_t start = 0, dot = name.find('.'); around != nullptr && dot != std::string::npos;
       dot = name.find('.', dot + 1)) {
    const auto part =
        std::ranges::find(around->components, name.substr(start, dot - start), &Component::name);
    if (part == around->components.end()) continue;
    around = part->subcircuit;
    start = dot + 1;
    const auto controlled = [&](const NamedValue& value) {
      return value.name.compare(0, start, name, 0, start) == 0 &&
             std::ranges::any_of(value.follows, is_control);
    };
    if ((around != nullptr ? std::ranges::any_of(around->components, is_active)
                           : is_model(*part)) &&
        std::ranges::none_of(values, controlled))
      return name.substr(0, dot);
  }
  return "";
}

bool Matches(const std::string& pattern, const std::string& name) {
  return pattern.find_first_of("*?") != std::string::npos &&
         fnmatch(pattern.c_str(), name.c_str(), FNM_CASEFOLD | FNM_NOESCAPE) == 0;
}

std::vector<Parameter> TakeMatching(Device& device, const std::string& pattern) {
  const auto is_control = [&](const std::string& name) {
    return IsControl(device.TheCircuit(), name);
  };
  std::vector<Parameter> parts;
  for (const NamedValue& value : NamedValues(device)) {
    if (Matches(pattern, value.name) && value.kind != ValueKind::kLevel &&
        !is_control(value.name) && std::ranges::none_of(value.follows, is_control))
      parts.push_back(Take(device, value));
  }
  return parts;
}

Overrides OverridesOf(const Device& device, const Setting& setting) {
  Overrides overrides;
  const Circuit& circuit = device.TheCircuit();
  for (int i = 0; i < std::ssize(circuit.values); ++i)
    overrides[Lower(circuit.values[i].first)] =
        Parameter{Parameter::Kind::kNetlist, i}.AsDual(device);
  for (const auto& control : setting.controls) overrides[Lower(control.first)] = control.second;
  for (const CircuitControl& control : circuit.controls) {
    if (!control.stuck && !control.stuck_bit) continue;
    const std::string name = Lower(control.name);
    double asked = 0;
    if (overrides.contains(name)) {
      asked = overrides[name].value;
    } else if (!control.stuck) {
      std::vector<NamedValue> as_drawn;
      Expand(*circuit.netlist, {}, &as_drawn);
      if (const NamedValue* own = FindValue(as_drawn, name)) asked = own->value;
    }
    overrides[name] = control.Acts(asked);
  }
  return overrides;
}

std::vector<NamedValue> NamedValues(const Device& device) {
  std::vector<NamedValue> values;
  Expand(*device.TheCircuit().netlist, OverridesOf(device), &values);
  return values;
}

const NamedValue* FindValue(const std::vector<NamedValue>& values, const std::string& name) {
  const std::string lower = Lower(name);
  const auto found = std::find_if(values.begin(), values.end(), [&](const NamedValue& value) {
    return value.name.size() == lower.size() && Lower(value.name) == lower;
  });
  return found == values.end() ? nullptr : &*found;
}

int FindControl(const Circuit& circuit, const std::string& name) {
  const std::string lower = Lower(name);
  for (int i = 0; i < std::ssize(circuit.controls); ++i) {
    const std::string& own = circuit.controls[i].name;
    if (own.size() == lower.size() && Lower(own) == lower) return i;
  }
  return -1;
}

bool IsControl(const Circuit& circuit, const std::string& name) {
  return FindControl(circuit, name) >= 0;
}

Terminal FindNode(const Network& network, const std::string& name) {
  const std::string lower = Lower(name);
  if (IsGround(lower)) return {};
  for (const std::string& wanted : {lower, "/" + lower}) {
    for (int node = 0; node < std::ssize(network.node_names); ++node) {
      const std::string& own = network.node_names[node];
      if (own.size() == wanted.size() && Lower(own) == wanted) return {node};
    }
  }
  const std::string nearest = Suggestion(name, network.node_names);
  Refuse("the netlist has no node '{}'{}", Printable(name),
         nearest.empty() ? "; its nodes are " + Listed(network.node_names) : nearest);
}

int FindSource(const Network& network, const std::string& name) {
  std::vector<std::string> names;
  for (int index = 0; index < std::ssize(network.elements); ++index) {
    const Element& element = network.elements[index];
    const char letter = Lower(element.name.substr(element.name.rfind('.') + 1, 1))[0];
    if (!element.IsSource() || (letter != 'v' && letter != 'i')) continue;
    if (Lower(element.name) == Lower(name)) return index;
    names.push_back(element.name);
  }
  Refuse("the netlist has no V or I source '{}'; it has {}", Printable(name),
         names.empty() ? "none" : Listed(names));
}

Parameter TakeParameter(Device& device, const std::string& name) {
  const std::vector<NamedValue> values = NamedValues(device);
  const NamedValue* value = FindValue(values, name);
  if (value == nullptr) return FindParameter(device, name, NamesOf(values));
  const Circuit& circuit = device.TheCircuit();
  if (IsControl(circuit, name)) Refuse("{} is a control, whose value a setting picks", value->name);
  for (const std::string& followed : value->follows) {
    if (IsControl(circuit, followed)) {
      Refuse("{} follows the control '{}', so it has no one value; name a .param of its formula",
             value->name, followed);
    }
  }
  return Take(device, *value);
}

std::vector<Parameter> TakeEveryPart(Device& device) {
  const std::vector<NamedValue> values = NamedValues(device);
  const auto control = [&](const std::string& name) {
    return IsControl(device.TheCircuit(), name);
  };
  const Overrides own = OverridesOf(device);
  const auto owned = [&](const std::string& name) { return own.contains(name); };
  std::set<std::string> names;
  for (const NamedValue& value : values) {
    if (value.kind == ValueKind::kLevel ||
        (value.kind == ValueKind::kParameter && value.unit.empty() && !value.shares_name))
      continue;
    // The semiconductors inside a library's model are no real ones, and do not differ from part to
    // part.
    if (value.kind == ValueKind::kOfModel) {
      const std::string model = ModelAround(device.TheCircuit(), values, value.name);
      if (!model.empty() && model.size() < value.name.rfind('.')) continue;
    }
    if (std::any_of(value.follows.begin(), value.follows.end(), control)) {
      for (const std::string& name : value.follows) {
        if (RequireValue(values, name).follows.empty()) names.insert(name);
      }
    } else if (std::any_of(value.follows.begin(), value.follows.end(), owned)) {
      std::copy_if(value.follows.begin(), value.follows.end(), std::inserter(names, names.end()),
                   owned);
    } else if (value.kind != ValueKind::kParameter || value.shares_name) {
      names.insert(Lower(value.name));
    }
  }
  std::vector<Parameter> parts;
  for (const NamedValue& value : values) {
    // An open or a short has no tolerance, and nor has a coupling that is drawn as perfect.
    const bool ideal = value.value == 0 || std::isinf(value.value) ||
                       (value.kind == ValueKind::kCoupling && std::abs(value.value) == 1);
    if (names.contains(Lower(value.name)) && !control(value.name) && !ideal)
      parts.push_back(Take(device, value));
  }
  for (int i = 0; i < std::ssize(device.TheCircuit().sources); ++i)
    parts.push_back({Parameter::Kind::kDensity, i});
  return parts;
}

Scaling ScalingOf(const Device& device, const Parameter& parameter) {
  if (parameter.kind != Parameter::Kind::kNetlist) return parameter.Row().scaling;
  // An element's name starts with the letter of its kind.
  const std::string name = Lower(parameter.Name(device));
  const bool coupling = name[name.rfind('.') + 1] == 'k' &&
                        RequireValue(NamedValues(device), name).kind == ValueKind::kCoupling;
  return coupling ? Scaling::kLeakage : Scaling::kLogarithm;
}

std::string ToleranceKindOf(const Device& device, const std::vector<NamedValue>& values,
                            const Parameter& parameter) {
  if (parameter.kind == Parameter::Kind::kDensity) return "density";
  if (parameter.kind != Parameter::Kind::kNetlist) return "";
  const auto found = std::ranges::find(
      kToleranceKinds, RequireValue(values, parameter.Name(device)).kind, &ToleranceKind::kind);
  return found == kToleranceKinds.end() ? "" : found->name;
}

double ToleranceSigma(const Device& device, const std::vector<NamedValue>& values,
                      const Parameter& parameter) {
  const Circuit& circuit = device.TheCircuit();
  const std::string kind = ToleranceKindOf(device, values, parameter);
  std::optional<double> tolerance = StatedTolerance(circuit, parameter.Name(device));
  if (!tolerance && parameter.kind == Parameter::Kind::kNetlist)
    tolerance = ToleranceByPattern(circuit, parameter.Name(device));
  if (!tolerance) tolerance = StatedTolerance(circuit, kind);
  if (parameter.kind == Parameter::Kind::kDensity)
    return std::log(tolerance.value_or(kUsualDensityFactor)) * std::numbers::inv_sqrt3;
  for (const ToleranceKind& one : kToleranceKinds) {
    if (!tolerance && kind == one.name) tolerance = one.usual;
  }
  return tolerance.value_or(kToleranceOfOtherValues) * std::numbers::inv_sqrt3;
}

bool WasFree(const Device& device, const std::string& name) {
  return device.fit &&
         std::any_of(device.fit->priors.begin(), device.fit->priors.end(),
                     [&](const Estimate& one) { return Lower(one.name) == Lower(name); });
}

void ValidateCircuit(const Device& device) {
  const Circuit& circuit = device.TheCircuit();
  if (!circuit.netlist) Refuse("netlist: is missing");
  if (!device.cells.empty() || !device.couplers.empty() || device.transformer ||
      !device.coil_couplings.empty() || !device.models.empty() ||
      device.parasitics != Parasitics() ||
      (device.noise_source && device.noise_source->series_ohm > 0))
    Refuse(
        "a circuit has all its parts in its netlist, so no cells, couplers, parasitics or "
        "series_ohm");
  std::vector<NamedValue> values;
  const Network network = Expand(*circuit.netlist, OverridesOf(device), &values);
  At(circuit.netlist->Text().name, [&] {
    if (network.elements.empty()) Refuse("has no elements outside its subcircuits");
  });
  if (circuit.probes.empty() || circuit.probes.size() > limits::kProbes)
    Refuse("probes: found {}, expected 1 to {}", circuit.probes.size(), limits::kProbes);
  // An analyser's port would tie its probe's nodes together. A model is checked again without that.
  Network loaded = network;
  for (size_t i = 0; i < circuit.probes.size(); ++i) {
    At(fmt::format("probes[{}]", i), [&] {
      const Probe& probe = circuit.probes[i];
      if (FindNode(network, probe.node) == FindNode(network, probe.against))
        Refuse("'{}' is measured against itself, so it reads nothing", Printable(probe.node));
      loaded.elements.push_back({Element::Kind::kResistor, FindNode(network, probe.node),
                                 FindNode(network, probe.against), 1});
    });
  }
  At(circuit.netlist->Text().name, [&] { CheckWiring(loaded); });
  At("sources", [&] { ValidateSources(device, network); });
  At("controls", [&] { ValidateControls(circuit); });
  ValidateLosses(device, network);
  ValidateSteps(circuit, values);
  At("tolerances", [&] { ValidateTolerances(device, values); });
  At("values", [&] {
    // A parameter may be unused only because an element's own value has replaced its formula.
    std::set<std::string> seen;
    for (const auto& entry : circuit.values) {
      RequireOnce(seen, entry.first);
      if (FindAssignment(circuit.netlist->Top().parameters, Lower(entry.first)) == nullptr)
        RequireValue(values, entry.first);
    }
  });
}

}  // namespace spu
