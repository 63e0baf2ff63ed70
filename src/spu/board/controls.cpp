#include "spu/board/controls.h"

#include <algorithm>

#include "spu/base/error.h"
#include "spu/board/circuit_values.h"

namespace spu {
namespace {

/// Whether two networks differ in the constant part of some sources, and in nothing else.
bool DifferOnlyInBias(const Network& one, const Network& other) {
  const auto same_gain = [](const Control& a, const Control& b) {
    return a.gain.value == b.gain.value;
  };
  const auto same_coupling = [](const Mutual& a, const Mutual& b) {
    return a.k.value == b.k.value;
  };
  if (one.nodes != other.nodes || one.elements.size() != other.elements.size() ||
      !std::ranges::equal(one.mutuals, other.mutuals, same_coupling))
    return false;
  bool differ = false;
  for (size_t i = 0; i < one.elements.size(); ++i) {
    const Element &a = one.elements[i], &b = other.elements[i];
    const bool moved = a.value.value != b.value.value;
    if (a.kind != b.kind || (moved && !a.IsSource()) ||
        !std::ranges::equal(a.controls, b.controls, same_gain))
      return false;
    differ |= moved;
  }
  return differ;
}

}  // namespace

double NetlistValue(const Device& circuit, const std::string& control) {
  std::vector<NamedValue> values;
  Expand(*circuit.TheCircuit().netlist, {}, &values);
  const NamedValue* own = FindValue(values, control);
  return own != nullptr ? own->value : 0;
}

bool SetsOnlySources(const Device& circuit, const CircuitControl& control) {
  const auto with = [&](double value) {
    return Expand(*circuit.TheCircuit().netlist,
                  OverridesOf(circuit, {.controls = {{control.name, value}}}));
  };
  const auto [least, most] = std::ranges::minmax(control.values);
  return UnlessFails(
             [&, least = least, most = most] { return DifferOnlyInBias(with(least), with(most)); })
      .value_or(false);
}

}  // namespace spu
