#include "spu/board/uneven_steps.h"

#include <algorithm>
#include <cmath>
#include <set>

#include "spu/base/indices.h"
#include "spu/base/text.h"
#include "spu/board/controls.h"
#include "spu/linalg/matrix.h"

namespace spu {
namespace {

std::vector<NamedValue> ValuesAt(const Device& circuit, const std::string& control, double code) {
  Overrides overrides = OverridesOf(circuit);
  overrides[Lower(control)] = code;
  std::vector<NamedValue> values;
  Expand(*circuit.TheCircuit().netlist, overrides, &values);
  return values;
}

/// The parameters of instances that are handed a control's code as it is, or else the control.
std::vector<std::string> PartsOf(const Device& circuit, const CircuitControl& control) {
  const double code = std::ranges::max(control.values);
  std::vector<std::string> parts;
  for (const NamedValue& value : ValuesAt(circuit, control.name, code)) {
    if (value.kind == NamedValue::Kind::kParameter && value.value == code &&
        value.follows == std::set{Lower(control.name)} && value.name.find('.') != std::string::npos)
      parts.push_back(value.name);
  }
  return parts.empty() ? std::vector{control.name} : parts;
}

/// The positions among `steps` of the parts that show in a setting. None does if a formula jumps at
/// its code, as a comparison would.
std::set<ParameterKey> PartsShown(const Device& circuit, const std::vector<UnevenSteps>& steps,
                                  const Setting& setting) {
  constexpr double kTrialError = -1e-6, kJump = 1e-2;
  const Netlist& netlist = *circuit.TheCircuit().netlist;
  const Overrides even = OverridesOf(circuit, setting);
  Overrides moved = even;
  for (auto& entry : moved) entry.second = entry.second.value;
  for (size_t i = 0; i < steps.size(); ++i)
    moved[Lower(steps[i].part)] = Dual(CodeOf(circuit, even, steps[i].control) + kTrialError,
                                       static_cast<ParameterKey>(i), 1);
  const Network before = Expand(netlist, even), after = Expand(netlist, moved);
  std::set<ParameterKey> shown;
  for (size_t e = 0; e < after.elements.size() && before.elements.size() == after.elements.size();
       ++e) {
    const Element &was = before.elements[e], &is = after.elements[e];
    if (was.IsSource() && is.IsSource()) continue;
    if (was.kind != is.kind || std::abs(is.value.value / was.value.value - 1) > kJump) return {};
    for (const auto& slope : is.value.slopes) {
      if (slope.second != 0) shown.insert(slope.first);
    }
  }
  return shown;
}

/// What is left of some errors once a straight line is taken off, which the part's own values
/// could have given.
Vector WithoutLine(Vector errors, const std::vector<double>& codes) {
  Vector ramp = Eigen::Map<const Vector>(codes.data(), errors.size());
  ramp.array() -= ramp.mean();
  errors.array() -= errors.mean();
  return errors - ramp * ramp.dot(errors) / (ramp.squaredNorm() + 1e-300);
}

}  // namespace

double CodeOf(const Device& circuit, const Overrides& overrides, const std::string& control) {
  const auto named = overrides.find(Lower(control));
  return named != overrides.end() ? named->second.value : NetlistValue(circuit, control);
}

Overrides OverridesWithSteps(const Device& circuit, const Setting& setting) {
  const std::vector<UnevenSteps>& steps = circuit.TheCircuit().steps;
  Overrides overrides = OverridesOf(circuit, setting);
  for (int i = 0; i < std::ssize(steps); ++i) {
    if (std::ranges::count(steps[i].errors, 0) == std::ssize(steps[i].errors)) continue;
    const double code = CodeOf(circuit, overrides, steps[i].control);
    if (const int k = PositionOf(steps[i].codes, code); k >= 0)
      overrides[Lower(steps[i].part)] =
          code + Parameter{Parameter::Kind::kStepError, i, k}.AsDual(circuit);
  }
  return overrides;
}

bool HasManyCodes(const CircuitControl& control) {
  constexpr size_t kFewestCodes = 8;
  return control.values.size() >= kFewestCodes && !control.stuck &&
         std::ranges::all_of(control.values, [](double code) { return code == std::floor(code); });
}

std::vector<UnevenSteps> MultiBitParts(const Device& circuit) {
  std::vector<UnevenSteps> parts;
  for (const CircuitControl& control : circuit.TheCircuit().controls) {
    // A control that only sets a bias, such as a DAC's, leaves the noise as it is.
    if (!HasManyCodes(control) || SetsOnlySources(circuit, control)) continue;
    for (const std::string& part : PartsOf(circuit, control)) parts.push_back({part, control.name});
  }
  return parts;
}

void ListSteps(const std::vector<Setting>& settings, Device& circuit) {
  std::vector<UnevenSteps> steps = circuit.TheCircuit().steps;
  for (const UnevenSteps& part : MultiBitParts(circuit)) {
    const auto same = [&](const UnevenSteps& one) { return Lower(one.part) == Lower(part.part); };
    if (std::ranges::none_of(steps, same)) steps.push_back(part);
  }
  if (steps.empty()) return;
  for (const Setting& setting : settings) {
    const Overrides overrides = OverridesOf(circuit, setting);
    for (const ParameterKey shown : PartsShown(circuit, steps, setting)) {
      UnevenSteps& own = steps[shown];
      const double code = CodeOf(circuit, overrides, own.control);
      if (PositionOf(own.codes, code) >= 0) continue;
      own.codes.push_back(code);
      own.errors.push_back(0);
    }
  }
  std::erase_if(steps, [](const UnevenSteps& one) { return one.codes.empty(); });
  circuit.TheCircuit().steps = std::move(steps);
}

std::vector<double> MeasuredCodes(const Circuit& circuit, const CircuitControl& control) {
  std::vector<double> codes = control.values;
  for (const UnevenSteps& part : circuit.steps) {
    if (Lower(part.control) != Lower(control.name)) continue;
    std::erase_if(codes,
                  [&](double code) { return PositionOf(part.codes, control.Acts(code)) < 0; });
  }
  return codes;
}

std::optional<int> StuckBitInSteps(const Circuit& circuit, const CircuitControl& control) {
  // Fewer codes than this could suit a bit by chance. It must leave this share of the errors'
  // squares.
  constexpr size_t kFewestCodes = 5;
  constexpr double kMostLeft = 0.1;
  for (int bit = 0; bit < control.Bits(); ++bit) {
    double before = 0, after = 0;
    for (const UnevenSteps& part : circuit.steps) {
      if (Lower(part.control) != Lower(control.name) || part.codes.size() < kFewestCodes) continue;
      const Vector errors = Eigen::Map<const Vector>(part.errors.data(), std::ssize(part.errors));
      const Vector lost = Vector::NullaryExpr(errors.size(), [&](Index k) {
        return static_cast<double>(std::llround(part.codes[k]) & int64_t{1} << bit);
      });
      before += WithoutLine(errors, part.codes).squaredNorm();
      after += WithoutLine(errors + lost, part.codes).squaredNorm();
    }
    if (after < kMostLeft * before) return bit;
  }
  return std::nullopt;
}

void ValidateSteps(const Circuit& circuit, const std::vector<NamedValue>& values) {
  for (size_t i = 0; i < circuit.steps.size(); ++i) {
    const UnevenSteps& part = circuit.steps[i];
    if (!IsControl(circuit, part.control))
      Refuse("steps[{}]: the circuit has no control '{}'", i, Printable(part.control));
    if (const NamedValue* value = FindValue(values, part.part);
        value == nullptr || value->kind != NamedValue::Kind::kParameter)
      Refuse("steps[{}]: the netlist has no parameter '{}'", i, Printable(part.part));
    if (part.errors.size() != part.codes.size() ||
        std::set(part.codes.begin(), part.codes.end()).size() != part.codes.size())
      Refuse("steps[{}]: expected different codes, and one error for each", i);
  }
}

}  // namespace spu
