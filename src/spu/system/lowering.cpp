#include "spu/system/lowering.h"

#include <algorithm>
#include <set>

#include "spu/base/indices.h"
#include "spu/base/limits.h"
#include "spu/board/flaws.h"
#include "spu/circuit/instants.h"
#include "spu/circuit/resonance.h"
#include "spu/netlist/functions.h"
#include "spu/readout/readout.h"

namespace spu {
namespace {

/// The keys that the numbers of a model carry.
std::set<ParameterKey> CarriedKeys(const Model& model) {
  std::set<ParameterKey> keys;
  const auto add = [&](const Dual& number) {
    for (const auto& slope : number.slopes) keys.insert(slope.first);
  };
  for (const Element& element : model.network.elements) {
    add(element.value);
    for (const Control& control : element.controls) {
      add(control.gain);
      if (control.transfer != nullptr) keys.merge(KeysIn(*control.transfer));
    }
  }
  for (const Mutual& mutual : model.network.mutuals) add(mutual.k);
  add(model.supply_share);
  for (const Source& source : model.sources) {
    if (source.level == 0) continue;
    for (const Dual* number : {&source.power, &source.slope, &source.filter_hz, &source.lead_s})
      add(*number);
  }
  for (const Output& output : model.outputs) {
    add(output.gain);
    add(output.delay_s);
  }
  return keys;
}

Instruments InstrumentsOf(const Device& device) {
  Instruments instruments{.sample_rate_hz = device.sample_rate_hz,
                          .names = device.ChannelNames(),
                          .has_chips = device.noise_source.has_value(),
                          .period_samples = NoisePeriodSamples(device)};
  for (int channel = 0; channel < device.ChannelCount(); ++channel) {
    instruments.floors.push_back(device.ReadoutFloor(channel));
    instruments.flicker_hz.push_back(device.ReadoutOf(channel).flicker_hz);
  }
  if (device.adc) {
    instruments.volts_per_code = device.adc->VoltsPerCode();
    instruments.full_scale_v = device.adc->full_scale_v;
  }
  for (const Spur& spur : device.spurs) instruments.spurs_hz.push_back(spur.frequency_hz);
  return instruments;
}

/// What a board and a circuit have in common.
class DeviceSystem : public System {
 public:
  explicit DeviceSystem(Device device) : device_(std::move(device)) {
    device_.fit.reset();
    instruments = InstrumentsOf(device_);
  }

  Device With(const Values& values, double rate_hz = 0) const {
    Device device = device_;
    for (auto entry = values.lower_bound(0); entry != values.end(); ++entry)
      Parameter::OfKey(entry->first).In(device) = entry->second;
    if (rate_hz > 0) device.sample_rate_hz = rate_hz;
    return device;
  }

  Model At(const Values& values, const Condition& condition) const override {
    Model model = ObservedModel(With(values, condition.rate_hz), condition.setting,
                                condition.channels, condition.unread);
    RequireSteady(model);
    for (size_t i = 0; i < condition.inputs.size(); ++i) {
      Output& output = model.outputs[i];
      if (const auto gain = values.find(InputGainKey(condition.inputs[i])); gain != values.end())
        output.gain = output.gain * Dual(gain->second, gain->first, 1);
      if (const auto delay = values.find(InputDelayKey(condition.inputs[i])); delay != values.end())
        output.delay_s = output.delay_s + Dual(delay->second, delay->first, 1);
    }
    return model;
  }

  /// A port stands where a probe would, so only a load that the device declares is there too.
  Model AtTerminals(const Values& values, const Condition& condition,
                    const std::map<int, double>& port_ohm) const override {
    Device device = With(values, condition.rate_hz);
    for (int channel = 0; channel < device.ChannelCount(); ++channel)
      device.ReadoutOf(channel) = device_.ReadoutOf(channel);
    for (const auto& [channel, ohm] : port_ohm) {
      double& load = device.ReadoutOf(channel).load_ohm;
      load = 1 / (1 / ohm + (load > 0 ? 1 / load : 0));
    }
    Model model = ModelOf(device, condition.setting, condition.channels);
    for (Element& element : model.network.elements) {
      std::erase_if(element.value.slopes, [](const auto& slope) {
        return Parameter::OfKey(slope.first).Row().owner == ParameterKind::Owner::kChannel;
      });
    }
    return model;
  }

  std::vector<ParameterKey> KeysOf(const Model& model) const override {
    const std::set<ParameterKey> keys = CarriedKeys(model);
    return {keys.begin(), keys.end()};
  }

  double Nudge(ParameterKey key, double step, Values& values) const override {
    if (key < 0) {
      const bool is_delay = key % 2 == InputDelayKey(0) % 2;
      const double distance = is_delay ? step / device_.sample_rate_hz : step;
      values.at(key) += distance;
      return distance;
    }
    Device device = With(values);
    const Parameter parameter = Parameter::OfKey(key);
    const double distance = spu::Nudge(parameter, step, device);
    values[key] = parameter.Own(device);
    return distance;
  }

 protected:
  const Device& Lowered() const { return device_; }

 private:
  Device device_;
};

class CircuitSystem : public DeviceSystem {
 public:
  explicit CircuitSystem(Device circuit) : DeviceSystem(std::move(circuit)) {
    instruments.wanders = std::ranges::any_of(Lowered().TheCircuit().sources,
                                              [](const NoisySource& one) { return one.slope < 0; });
    causes = {"a probe that is off, or too coarse a range",
              "channels that are swapped or inverted, or a part that the circuit lacks",
              "a part, a filter or coloured noise that the circuit lacks"};
  }

  /// Probes do not depend on each other, so the sound ones can be fitted alone.
  std::vector<std::vector<int>> Groups(const Setting& /*setting*/) const override {
    return {Lowered().UsableChannels()};
  }

  double DriveLevel(const Setting& setting, int /*channel*/) const override {
    return setting.noise.empty() ? 1 : std::ranges::min(setting.noise);
  }
};

class BoardSystem : public DeviceSystem {
 public:
  explicit BoardSystem(Device board) : DeviceSystem(std::move(board)) {
    causes = {"a broken cell or channel (spu diagnose tells)",
              "a broken coupler (spu diagnose tells), or a part that the device lacks", ""};
  }

  std::vector<std::vector<int>> Groups(const Setting& setting) const override {
    std::vector<std::vector<int>> groups = IndependentChannels(Lowered(), setting);
    std::erase_if(groups, [&](const std::vector<int>& cells) {
      return !GroupIsUsable(Lowered(), setting, cells);
    });
    return groups;
  }

  double DriveLevel(const Setting& setting, int channel) const override {
    return setting.noise[channel];
  }

  /// By the slowest mode. Users' models count as built-in parts.
  std::optional<Vector> DecaySamples(const Values& values, const Setting& setting,
                                     bool coherent) const override {
    // A window's edges leak a little incoherent power. Where a cell is driven at under this share
    // of its neighbour's level, that hides their coherence unless segments are so many times
    // longer.
    constexpr double kQuietShare = 0.2, kLongerForCoherence = 6;
    Device plain = WithoutStrayLinks(With(values));
    plain.models.clear();
    plain = WithEffectiveCells(std::move(plain));
    Vector decays = Vector::Zero(plain.CellCount());
    for (const std::vector<int>& cells : CoupledGroups(plain, setting)) {
      if (!GroupIsUsable(plain, setting, cells)) continue;
      const Vector levels =
          Eigen::Map<const Vector>(setting.noise.data(), setting.CellCount())(cells);
      const bool follows = coherent && levels.minCoeff() < kQuietShare * levels.maxCoeff();
      decays(cells).setConstant((follows ? kLongerForCoherence : 1) *
                                spu::DecaySamples(ModelOf(plain, setting, cells)));
    }
    return decays;
  }

  double RisesUpToHz(const Setting& setting, int channel) const override {
    const Resonance resonance = ResonanceOf(Lowered(), channel, setting.Bank(channel));
    return resonance.hz * std::min(1.0, resonance.q);
  }

  std::string PartBetween(const Setting& setting, int first, int second) const override {
    const int index = Lowered().FindCoupler(first, second);
    if (index < 0 || setting.Polarity(Lowered().couplers[index]) == 0) return "";
    return CouplerName(Lowered().couplers[index]);
  }
};

}  // namespace

std::vector<int> Condition::Cells() const {
  std::vector<int> cells = channels;
  cells.insert(cells.end(), unread.begin(), unread.end());
  return cells;
}

std::shared_ptr<const System> SystemOf(Device device, SpiceWorkers* spice) {
  std::shared_ptr<System> system;
  if (device.circuit) {
    system = std::make_shared<CircuitSystem>(std::move(device));
  } else {
    system = std::make_shared<BoardSystem>(std::move(device));
  }
  system->spice = spice;
  return system;
}

Device Raise(const System& system, const Values& values) {
  return dynamic_cast<const DeviceSystem&>(system).With(values);
}

double PowerOfEffect(const Parameter& parameter) {
  using Kind = Parameter::Kind;
  return parameter.kind == Kind::kBandwidth || parameter.kind == Kind::kLoadOhm ? -1 : 1;
}

double Nudge(const Parameter& parameter, double step, Device& device) {
  double& value = parameter.In(device);
  const double typical = TypicalSize(device, parameter);
  if (parameter.Row().scaling == Scaling::kLinear) {
    const double distance = step * (typical > 0 ? typical : 1);
    value += distance;
    return distance;
  }
  const double power = PowerOfEffect(parameter),
               growth = step * (typical > 0 ? std::max(1.0, std::pow(typical / value, power)) : 1);
  value *= std::pow(1 + growth, 1 / power);
  return growth / power;
}

bool GroupIsUsable(const Device& device, const Setting& setting, const std::vector<int>& cells) {
  if (device.unusable.empty()) return true;
  const auto usable = [&](int cell) { return device.Usable(cell); };
  const auto spoils = [&](const Coupler& coupler) {
    return setting.configuration[coupler.a][coupler.b] != 0 && !device.Usable(coupler) &&
           (PositionOf(cells, coupler.a) >= 0 || PositionOf(cells, coupler.b) >= 0);
  };
  return std::all_of(cells.begin(), cells.end(), usable) &&
         std::none_of(device.couplers.begin(), device.couplers.end(), spoils);
}

int64_t NoisePeriodSamples(const Device& device) {
  const auto fpga = [](const NoisySource& source) { return source.fpga; };
  if (device.circuit &&
      std::none_of(device.circuit->sources.begin(), device.circuit->sources.end(), fpga))
    return 0;
  if (!device.noise_source) return 0;
  const double samples =
      static_cast<double>(device.noise_source->PeriodChips()) / device.ClockRatio();
  return static_cast<int64_t>(
      std::clamp(samples + 1e-3, 1.0, static_cast<double>(limits::kSamples)));
}

}  // namespace spu
