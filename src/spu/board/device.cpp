#include "spu/board/device.h"

#include <algorithm>
#include <cmath>
#include <set>

#include "spu/base/error.h"
#include "spu/base/limits.h"
#include "spu/base/text.h"
#include "spu/board/range.h"

namespace spu {
namespace {

// Wide enough for any circuit, narrow enough that products of them cannot overflow.
constexpr Range kHenry{1e-15, 1e6};
constexpr Range kOhm{1e-6, 1e15};
constexpr Range kFarad{1e-18, 1e3};

void ValidateCell(const Cell& cell, const std::string& place) {
  kHenry.Check(cell.inductance_h, place + ".inductance_h");
  kOhm.Check(cell.resistance_ohm, place + ".resistance_ohm");
  Range{1e-40, 1e6, true}.Check(cell.kappa0_a2_per_hz, place + ".kappa0_a2_per_hz");
  Range{0, 1e9}.Check(cell.readout.gain, place + ".readout.gain");
  Range{-1e6, 1e6}.Check(cell.readout.offset_v, place + ".readout.offset_v");
  Range{0, 1e6}.Check(cell.readout.noise_v, place + ".readout.noise_v");
  Range{0, 1e6}.Check(cell.readout.clip_v, place + ".readout.clip_v");
  if (cell.capacitance_f.empty() || cell.capacitance_f.size() > limits::kBanks) {
    Refuse("{}.capacitance_f: found {} bank positions, expected 1 to {}", place,
           cell.capacitance_f.size(), limits::kBanks);
  }
  for (size_t bank = 0; bank < cell.capacitance_f.size(); ++bank) {
    kFarad.Check(cell.capacitance_f[bank], fmt::format("{}.capacitance_f[{}]", place, bank));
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
    kFarad.OrZero().Check(coupler.capacitance_f, place + ".capacitance_f");
    kOhm.OrZero().Check(coupler.series_ohm, place + ".series_ohm");
  }
}

void ValidateNoiseSource(const NoiseSource& source, double sample_rate_hz) {
  const double ratio = source.clock_hz / sample_rate_hz;
  if (!(ratio > 0.5 && ratio < limits::kChipsPerSample + 0.5) ||
      std::abs(ratio / std::round(ratio) - 1) > 1e-9) {
    Refuse(
        "noise_source.clock_hz: found {:g}, expected 1 to {} times the sample rate of {:g}, "
        "in whole multiples",
        source.clock_hz, limits::kChipsPerSample, sample_rate_hz);
  }
  Range{1e-4 * sample_rate_hz, 1e4 * sample_rate_hz}.Check(source.filter_hz,
                                                           "noise_source.filter_hz");
  kOhm.OrZero().Check(source.series_ohm, "noise_source.series_ohm");
}

void ValidateParasitics(const Device& device) {
  const Parasitics& parasitics = device.parasitics;
  kOhm.OrZero().Check(parasitics.inductor_ohm, "parasitics.inductor_ohm");
  kOhm.OrZero().Check(parasitics.esr_ohm, "parasitics.esr_ohm");
  kOhm.OrZero().Check(parasitics.switch_on_ohm, "parasitics.switch_on_ohm");
  kFarad.OrZero().Check(parasitics.switch_off_f, "parasitics.switch_off_f");
  if (parasitics.esr_ohm > 0 && !device.noise_source) {
    Refuse(
        "parasitics.esr_ohm: needs a noise_source, since white noise of unlimited bandwidth "
        "has an infinite variance across a resistor");
  }
}

void ValidateUnusable(const Device& device) {
  if (device.unusable.empty()) return;
  std::set<std::string> parts;
  for (int cell = 0; cell < device.CellCount(); ++cell) parts.insert(CellName(cell));
  for (const Coupler& coupler : device.couplers) parts.insert(CouplerName(coupler));
  for (const std::string& part : device.unusable) {
    if (!parts.contains(part)) {
      Refuse("unusable: the device has no part '{}' (names are like cell3 and coupler1-4)",
             Printable(part));
    }
  }
}

}  // namespace

int Coupler::Polarity(int asked) const {
  if (capacitance_f == 0) return 0;
  if (switch_state == Switch::kStuckPlus) return 1;
  if (switch_state == Switch::kStuckMinus) return -1;
  return switch_state == Switch::kReversed ? -asked : asked;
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
  return unusable.empty() || std::count(unusable.begin(), unusable.end(), CellName(cell)) == 0;
}

bool Device::Usable(const Coupler& coupler) const {
  return unusable.empty() ||
         (Usable(coupler.a) && Usable(coupler.b) &&
          std::count(unusable.begin(), unusable.end(), CouplerName(coupler)) == 0);
}

int Device::ChipsPerSample() const {
  return noise_source ? static_cast<int>(std::lround(noise_source->clock_hz / sample_rate_hz)) : 1;
}

double Device::ReadoutFloor(int cell) const {
  const double code = adc ? adc->VoltsPerCode() : 0;
  return code * code / 12 + std::pow(cells[cell].readout.noise_v, 2);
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
  kSampleRate.Check(sample_rate_hz, "sample_rate_hz");
  if (cells.empty() || cells.size() > limits::kCells) {
    Refuse("cells: found {}, expected 1 to {}", cells.size(), limits::kCells);
  }
  if (adc) {
    Range{2, 16}.Check(adc->bits, "adc.bits");
    Range{1e-12, 1e6}.Check(adc->full_scale_v, "adc.full_scale_v");
  }
  if (transformer) {
    kHenry.Check(transformer->magnetizing_h, "transformer.magnetizing_h");
    kOhm.Check(transformer->core_loss_ohm, "transformer.core_loss_ohm");
    Range{0.01, 1}.Check(transformer->coupling, "transformer.coupling");
    kOhm.OrZero().Check(transformer->winding_ohm, "transformer.winding_ohm");
  }
  for (int i = 0; i < CellCount(); ++i) ValidateCell(cells[i], fmt::format("cells[{}]", i));
  ValidateCouplers(*this);
  if (noise_source) ValidateNoiseSource(*noise_source, sample_rate_hz);
  ValidateParasitics(*this);
  ValidateUnusable(*this);
  if (fit) At("fit", [&] { fit->Validate(); });
}

Device WithEffectiveCells(Device device) {
  const bool any_symmetric = std::any_of(device.couplers.begin(), device.couplers.end(),
                                         [](const Coupler& coupler) { return coupler.symmetric; });
  if (!device.transformer || device.transformer->Wound() || any_symmetric ||
      device.parasitics.inductor_ohm > 0 || !device.models.empty()) {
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
    if (!kHenry.Holds(cell.inductance_h) || !kOhm.Holds(cell.resistance_ohm)) return std::nullopt;
  }
  effective.transformer = transformer;
  return effective;
}

std::string CellName(int cell) { return fmt::format("cell{}", cell); }

std::string CouplerName(const Coupler& coupler) {
  return fmt::format("coupler{}-{}", coupler.a, coupler.b);
}

}  // namespace spu
