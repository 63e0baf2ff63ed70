#include "spu/board/setting_space.h"

#include <algorithm>
#include <cmath>

#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/text.h"
#include "spu/board/circuit_values.h"
#include "spu/board/uneven_steps.h"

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
  if (one.nodes != other.nodes || !std::ranges::equal(one.mutuals, other.mutuals, same_coupling))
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

bool IsBias(const Device& device, const Network& at_rest, Setting setting, const Knob& knob) {
  // A bias moves the operating point of a part that is not linear, and so the noise.
  if (at_rest.NonlinearPart()) return false;
  for (const int position : {0, knob.Last()}) {
    if (position == knob.rest) continue;
    setting.controls[knob.name] = knob.values[position];
    try {
      if (!DifferOnlyInBias(at_rest,
                            Expand(*device.TheCircuit().netlist, OverridesOf(device, setting))))
        return false;
    } catch (const InputError&) {
      return false;
    }
  }
  return true;
}

/// Rising, and at most so many of a gate's levels. They are even in amplitude, unless the gate has
/// fewer.
std::vector<double> LevelsOf(const BenchLimits& bench) {
  constexpr int kSteps = 128;
  const double gate_steps = bench.noise_levels > 0 ? bench.noise_levels - 1 : kSteps * kSteps;
  std::vector<double> levels;
  for (double step = 0; step <= kSteps; ++step)
    levels.push_back(std::round(gate_steps * std::pow(step / kSteps, 2)) / gate_steps);
  levels.erase(std::unique(levels.begin(), levels.end()), levels.end());
  return levels;
}

std::vector<Knob> LevelKnobs(const Device& device) {
  const std::vector<NoisySource>& sources = device.TheCircuit().sources;
  std::vector<int> adjustable = Indices(static_cast<int>(sources.size()));
  std::erase_if(adjustable, [&](int source) { return !sources[source].adjustable; });
  if (adjustable.empty() || device.limits.noise_levels == 1) return {};
  Knob knob{"", adjustable, LevelsOf(device.limits)};
  knob.rest = knob.Last();
  if (device.limits.shared_noise_level)
    return adjustable.size() == sources.size() ? std::vector{knob} : std::vector<Knob>();
  std::vector<Knob> knobs(adjustable.size(), knob);
  for (size_t i = 0; i < knobs.size(); ++i) knobs[i].sources = {adjustable[i]};
  return knobs;
}

}  // namespace

int Knob::Nearest(double value) const {
  const auto above = static_cast<int>(std::ranges::lower_bound(values, value) - values.begin());
  const bool lower =
      above > Last() || (above > 0 && value - values[above - 1] < values[above] - value);
  return lower ? above - 1 : above;
}

SettingSpace::SettingSpace(const Device& circuit) {
  const std::vector<NamedValue> named = NamedValues(circuit);
  std::vector<Knob> controls;
  for (const CircuitControl& control : circuit.TheCircuit().controls) {
    // Of a part with uneven steps, only the codes that were measured are known.
    Knob knob{control.name, {}, MeasuredCodes(circuit.TheCircuit(), control)};
    if (knob.values.empty()) knob.values = control.values;
    // A code that a stuck bit would change is of no use, unless no other is left.
    const auto changed = [&](double code) { return control.Acts(code) != code; };
    if (control.stuck_bit && !std::ranges::all_of(knob.values, changed))
      std::erase_if(knob.values, changed);
    std::ranges::sort(knob.values);
    knob.values.erase(std::unique(knob.values.begin(), knob.values.end()), knob.values.end());
    const NamedValue* own = FindValue(named, control.name);
    knob.rest = knob.Nearest(own != nullptr ? own->value : 0);
    resting_.controls[knob.name] = knob.values[knob.rest];
    if (!control.stuck && knob.Last() > 0) controls.push_back(std::move(knob));
  }
  const Network at_rest = Expand(*circuit.TheCircuit().netlist, OverridesOf(circuit, resting_));
  for (const Knob& knob : controls)
    (IsBias(circuit, at_rest, resting_, knob) ? biases_ : knobs_).push_back(knob);
  for (const Knob& knob : LevelKnobs(circuit)) {
    knobs_.push_back(knob);
    resting_.noise.assign(circuit.TheCircuit().sources.size(), 1);
  }
}

Positions SettingSpace::Rest() const {
  Positions positions;
  for (const Knob& knob : knobs_) positions.push_back(knob.rest);
  return positions;
}

Setting SettingSpace::At(const Positions& positions) const {
  Setting setting = resting_;
  for (size_t i = 0; i < knobs_.size(); ++i) {
    const Knob& knob = knobs_[i];
    if (!knob.name.empty()) setting.controls[knob.name] = knob.values[positions[i]];
    for (const int source : knob.sources) setting.noise[source] = knob.values[positions[i]];
  }
  return setting;
}

Positions SettingSpace::Drawn(Random& random, bool levels) const {
  const double moved_share = random.Uniform(0.15, 1),
               silent_share = levels ? random.Uniform(-0.3, 0.7) : 0;
  Positions positions = Rest();
  for (size_t i = 0; i < knobs_.size(); ++i) {
    const Knob& knob = knobs_[i];
    if (random.Uniform() > (knob.name.empty() ? silent_share : moved_share)) continue;
    // The ends of a range tell the most, so they come up half of the time.
    positions[i] = knob.name.empty()      ? 0
                   : random.Below(2) == 0 ? knob.Last() * random.Below(2)
                                          : random.Below(knob.Last() + 1);
  }
  return positions;
}

double NetlistValue(const Device& circuit, const std::string& control) {
  std::vector<NamedValue> values;
  Expand(*circuit.TheCircuit().netlist, {}, &values);
  const NamedValue* own = FindValue(values, control);
  return own != nullptr ? own->value : 0;
}

}  // namespace spu
