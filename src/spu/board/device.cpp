#include "spu/board/device.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <set>

#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/limits.h"
#include "spu/base/text.h"
#include "spu/board/bench_limits.h"
#include "spu/board/circuit_values.h"
#include "spu/board/flaws.h"
#include "spu/board/sequence.h"

namespace spu {
namespace {

void ValidateCells(const Device& device) {
  if (device.cells.empty() || device.cells.size() > limits::kCells) {
    Refuse("cells: found {}, expected 1 to {}", device.cells.size(), limits::kCells);
  }
  for (int i = 0; i < device.CellCount(); ++i) {
    const size_t banks = device.cells[i].capacitance_f.size();
    if (banks == 0 || banks > limits::kBanks) {
      Refuse("cells[{}].capacitance_f: found {} bank positions, expected 1 to {}", i, banks,
             limits::kBanks);
    }
  }
}

void ValidateCouplers(const Device& device) {
  std::set<std::pair<int, int>> pairs;
  for (int i = 0; i < device.CouplerCount(); ++i) {
    const Coupler& coupler = device.couplers[i];
    const std::string place = fmt::format("couplers[{}]", i);
    if (coupler.a < 0 || coupler.a >= coupler.b || coupler.b >= device.CellCount()) {
      Refuse("{}: found a = {} and b = {}, expected 0 <= a < b < {}, the number of cells", place,
             coupler.a, coupler.b, device.CellCount());
    }
    if (!pairs.emplace(coupler.a, coupler.b).second) {
      Refuse("{}: a second coupler between cells {} and {}", place, coupler.a, coupler.b);
    }
  }
}

void ValidateNoiseSource(const Device& device, const NoiseSource& source) {
  const double rate = device.sample_rate_hz;
  Range{rate / limits::kSamplesPerChip, rate * (limits::kChipsPerSample + 0.5)}.Check(
      source.clock_hz, "noise_source.clock_hz");
  const Range poles{1e-4 * std::min(rate, source.clock_hz), 1e4 * rate};
  poles.Check(source.filter_hz, "noise_source.filter_hz");
  for (int i = 0; i < device.CellCount(); ++i)
    poles.Check(device.FilterHz(i), fmt::format("cells[{}].filter_hz", i));
  Parameter{Parameter::Kind::kResistance}.Row().range.OrZero().Check(source.series_ohm,
                                                                     "noise_source.series_ohm");
  Range{1e-18, 1e3}.OrZero().Check(source.amplitude_a, "noise_source.amplitude_a");
  ValidateSequence(source, device.circuit ? device.circuit->sources.size() : device.cells.size());
}

void ValidateParasitics(const Device& device) {
  if (device.parasitics.esr_ohm > 0 && !device.noise_source) {
    Refuse(
        "parasitics.esr_ohm: needs a noise_source, since white noise of unlimited bandwidth "
        "has an infinite variance across a resistor");
  }
}

bool InductorHasParasitic(const Device& device) {
  const std::vector<Parameter> all = EveryParameter(device);
  return !device.coil_couplings.empty() ||
         std::any_of(all.begin(), all.end(), [&](const Parameter& one) {
           return one.Row().site == ParameterKind::Site::kWithInductor && one.Own(device) != 0;
         });
}

void ValidateUnusable(const Device& device) {
  if (device.unusable.empty()) return;
  std::set<std::string> parts;
  for (const std::string& name : device.ChannelNames()) parts.insert(name);
  for (const Coupler& coupler : device.couplers) parts.insert(CouplerName(coupler));
  for (const std::string& part : device.unusable) {
    if (!parts.contains(part)) {
      Refuse(
          "unusable: the device has no part '{}' ({})", Printable(part),
          device.circuit ? "a circuit lists probes here" : "names are like cell3 and coupler1-4");
    }
  }
}

}  // namespace

int Cell::SwitchCount() const {
  const size_t positions = capacitance_f.size();
  return std::has_single_bit(positions) ? std::countr_zero(positions) : 0;
}

int64_t NoiseSource::PeriodChips() const { return Sequence(*this).Period(); }

int Coupler::Polarity(int asked) const {
  if (capacitance_f == 0) return 0;
  if (switch_state == Switch::kStuckPlus) return 1;
  if (switch_state == Switch::kStuckMinus) return -1;
  return switch_state == Switch::kReversed ? -asked : asked;
}

Circuit& Device::TheCircuit() {
  if (!circuit) Fail("the device is a board of cells, and not a circuit");
  return *circuit;
}

const Circuit& Device::TheCircuit() const { return const_cast<Device&>(*this).TheCircuit(); }

int Device::ChannelCount() const {
  return circuit ? static_cast<int>(circuit->probes.size()) : CellCount();
}

std::string Device::ChannelName(int channel) const {
  if (!circuit) return CellName(channel);
  const Probe& probe = circuit->probes[channel];
  return IsGround(Lower(probe.against)) ? probe.node : probe.node + "-" + probe.against;
}

std::vector<std::string> Device::ChannelNames() const {
  std::vector<std::string> names(ChannelCount());
  for (int channel = 0; channel < ChannelCount(); ++channel) names[channel] = ChannelName(channel);
  return names;
}

Readout& Device::ReadoutOf(int channel) {
  return circuit ? circuit->probes[channel].readout : cells[channel].readout;
}

const Readout& Device::ReadoutOf(int channel) const {
  return const_cast<Device&>(*this).ReadoutOf(channel);
}

int Device::FindCoupler(int first, int second) const {
  const auto found = std::find_if(couplers.begin(), couplers.end(), [&](const Coupler& coupler) {
    return coupler.a == std::min(first, second) && coupler.b == std::max(first, second);
  });
  return found == couplers.end() ? -1 : static_cast<int>(found - couplers.begin());
}

int Device::Primaries(int cell) const {
  return static_cast<int>(std::count_if(couplers.begin(), couplers.end(), [&](const Coupler& one) {
    return one.a == cell && !one.symmetric;
  }));
}

const PartModel* Device::Model(PartModel::Role role) const {
  for (const PartModel& model : models) {
    if (model.role == role) return &model;
  }
  return nullptr;
}

bool Device::Usable(int cell) const {
  return unusable.empty() || std::count(unusable.begin(), unusable.end(), ChannelName(cell)) == 0;
}

std::vector<int> Device::UsableChannels() const {
  std::vector<int> channels = Indices(ChannelCount());
  std::erase_if(channels, [&](int channel) { return !Usable(channel); });
  return channels;
}

bool Device::Usable(const Coupler& coupler) const {
  return unusable.empty() ||
         (Usable(coupler.a) && Usable(coupler.b) &&
          std::count(unusable.begin(), unusable.end(), CouplerName(coupler)) == 0);
}

double Device::ClockRatio() const {
  return noise_source ? noise_source->clock_hz / sample_rate_hz : 1;
}

int Device::ChipsPerSample() const {
  return std::max(1, static_cast<int>(std::lround(ClockRatio())));
}

double Device::FilterHz(int cell) const {
  if (!noise_source) return 0;
  return cells[cell].filter_hz > 0 ? cells[cell].filter_hz : noise_source->filter_hz;
}

void Device::SetReadoutFloor(int channel, double variance) {
  double& noise_v = ReadoutOf(channel).noise_v = 0;
  noise_v = std::sqrt(std::max(0.0, variance - ReadoutFloor(channel)));
}

double Device::ReadoutFloor(int cell) const {
  const double code = adc ? adc->VoltsPerCode() : 0;
  return code * code / 12 + std::pow(ReadoutOf(cell).noise_v, 2);
}

double Device::EffectiveInductance(int cell) const {
  const double own = cells[cell].inductance_h;
  return transformer ? 1 / (1 / own + Primaries(cell) / transformer->magnetizing_h) : own;
}

double Device::EffectiveResistance(int cell) const {
  const double own = cells[cell].resistance_ohm;
  return transformer ? 1 / (1 / own + Primaries(cell) / transformer->core_loss_ohm) : own;
}

void Device::Validate() const {
  (circuit && !noise_source ? kSampleRate.OrZero() : kSampleRate)
      .Check(sample_rate_hz, "sample_rate_hz");
  if (!circuit) ValidateCells(*this);
  if (adc) {
    Range{2, 16}.Check(adc->bits, "adc.bits");
    Range{1e-12, 1e6}.Check(adc->full_scale_v, "adc.full_scale_v");
  }
  ValidateLimits(*this);
  ValidateCouplers(*this);
  ValidateFlaws(*this);
  for (const Parameter& parameter : EveryParameter(*this)) {
    const Range& range = parameter.Row().range;
    if (!range.Holds(parameter.Own(*this)))
      range.Check(parameter.Own(*this), parameter.Place(*this));
  }
  if (circuit) ValidateCircuit(*this);
  if (noise_source) ValidateNoiseSource(*this, *noise_source);
  ValidateParasitics(*this);
  ValidateUnusable(*this);
  if (fit) At("fit", [&] { fit->Validate(); });
}

void RequireBoard(const Device& device, const std::string& what) {
  if (!device.circuit) return;
  Refuse("{} needs a board of cells and couplers, and '{}' is a circuit", what,
         Printable(device.name));
}

Device WithEffectiveCells(Device device) {
  const bool any_symmetric = std::any_of(device.couplers.begin(), device.couplers.end(),
                                         [](const Coupler& coupler) { return coupler.symmetric; });
  if (!device.transformer || device.transformer->Wound() || any_symmetric ||
      InductorHasParasitic(device) || !device.models.empty()) {
    return device;
  }
  for (int i = 0; i < device.CellCount(); ++i) {
    device.cells[i].inductance_h = device.EffectiveInductance(i);
    device.cells[i].resistance_ohm = device.EffectiveResistance(i);
  }
  device.transformer.reset();
  return device;
}

std::optional<Device> WithTransformer(Device effective, const Transformer& transformer) {
  for (int i = 0; i < effective.CellCount(); ++i) {
    Cell& cell = effective.cells[i];
    const int primaries = effective.Primaries(i);
    cell.inductance_h = 1 / (1 / cell.inductance_h - primaries / transformer.magnetizing_h);
    cell.resistance_ohm = 1 / (1 / cell.resistance_ohm - primaries / transformer.core_loss_ohm);
    for (const Parameter own :
         {Parameter{Parameter::Kind::kInductance, i}, {Parameter::Kind::kResistance, i}}) {
      if (!own.Row().range.Holds(own.Own(effective))) return std::nullopt;
    }
  }
  effective.transformer = transformer;
  return effective;
}

FitLabel LabelOf(const Device& device) {
  constexpr std::string_view kFitted = ", fitted";
  FitLabel label = device.fit ? device.fit->label : FitLabel();
  if (label.board.empty())
    label.board = device.name.substr(
        0, device.name.size() - (device.name.ends_with(kFitted) ? kFitted.size() : 0));
  return label;
}

std::string CellName(int cell) { return fmt::format("cell{}", cell); }

std::string CouplerName(const Coupler& coupler) {
  return fmt::format("coupler{}-{}", coupler.a, coupler.b);
}

}  // namespace spu
