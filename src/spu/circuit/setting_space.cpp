#include "spu/circuit/setting_space.h"

#include <algorithm>
#include <cmath>

#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/text.h"
#include "spu/board/circuit_values.h"
#include "spu/board/controls.h"
#include "spu/board/uneven_steps.h"
#include "spu/circuit/response.h"

namespace spu {
namespace {

/// A source's level may also set a gain, as that of a multiplier does. That shows in the noise once
/// the control has moved a little.
bool KeepsTheNoise(const Device& device, Setting setting, const Knob& knob) {
  constexpr double kShareOfRange = 0.05, kMostChange = 1e-3, kUsualRateHz = 1e5;
  const auto gains = [&] {
    const Model model = ModelOf(device, setting, Indices(device.ChannelCount()));
    NodalResponse response(model, {}, {});
    std::vector<ComplexMatrix> all;
    for (const double rates : {0.003, 0.1})
      all.emplace_back(
          response
              .Transfer(rates * (device.sample_rate_hz > 0 ? device.sample_rate_hz : kUsualRateHz))
              .leftCols(std::ssize(device.TheCircuit().sources)));
    return all;
  };
  const auto same = [](const ComplexMatrix& a, const ComplexMatrix& b) {
    return (a - b).norm() <= kMostChange * a.norm();
  };
  return UnlessFails([&] {
           const std::vector<ComplexMatrix> at_rest = gains();
           setting.controls[knob.name] += (knob.rest == knob.Last() ? -1 : 1) * kShareOfRange *
                                          (knob.values.back() - knob.values.front());
           return std::ranges::equal(at_rest, gains(), same);
         })
      .value_or(false);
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
  const bool nonlinear = IsNonlinear(circuit);
  for (const Knob& knob : controls) {
    const CircuitControl& control =
        circuit.TheCircuit().controls[FindControl(circuit.TheCircuit(), knob.name)];
    const bool is_bias =
        SetsOnlySources(circuit, control) && (!nonlinear || KeepsTheNoise(circuit, resting_, knob));
    (is_bias ? biases_ : knobs_).push_back(knob);
  }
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

}  // namespace spu
