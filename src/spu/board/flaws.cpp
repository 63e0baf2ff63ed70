#include "spu/board/flaws.h"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <set>

#include <functional>
#include "spu/base/limits.h"
#include "spu/base/text.h"
#include "spu/board/allowances.h"
#include "spu/board/circuit_losses.h"
#include "spu/board/range.h"

namespace spu {
namespace {

void ValidateFlawsOfCells(const Device& device) {
  for (int i = 0; i < device.CellCount(); ++i) {
    const Cell& cell = device.cells[i];
    if (std::any_of(cell.switch_ohm.begin() + cell.SwitchCount(), cell.switch_ohm.end(),
                    [](double ohm) { return ohm != 0; })) {
      Refuse("cells[{}].switch_ohm: a bank of {} positions has {} switches in the model", i,
             cell.capacitance_f.size(), cell.SwitchCount());
    }
    if (cell.filter_hz != 0 && !device.noise_source)
      Refuse("cells[{}].filter_hz: needs a noise_source", i);
  }
}

void ValidateCoilCouplings(const Device& device) {
  if (!device.coil_couplings.empty() && device.Model(PartModel::Role::kInductor) != nullptr)
    Refuse("coil_couplings: cannot join inductors that are a model of yours");
  std::set<std::pair<int, int>> pairs;
  std::vector<double> sums(device.cells.size());
  for (const CoilCoupling& pair : device.coil_couplings) {
    const size_t i = pairs.size();
    if (pair.a < 0 || pair.a >= pair.b || pair.b >= device.CellCount())
      Refuse("coil_couplings[{}]: found a = {} and b = {}, expected 0 <= a < b < {}", i, pair.a,
             pair.b, device.CellCount());
    if (!pairs.emplace(pair.a, pair.b).second)
      Refuse("coil_couplings[{}]: a second one between cells {} and {}", i, pair.a, pair.b);
    // Below this sum the coils' energy is positive for any currents.
    for (const int cell : {pair.a, pair.b}) {
      if ((sums[cell] += std::abs(pair.k)) >= 1)
        Refuse("coil_couplings[{}]: those of cell {} add up to 1 or more", i, cell);
    }
  }
}

void ValidateCrosstalk(const Device& device) {
  std::set<std::pair<int, int>> pairs;
  for (const Crosstalk& leak : device.crosstalk) {
    const size_t i = pairs.size();
    if (std::min(leak.from, leak.to) < 0 || std::max(leak.from, leak.to) >= device.ChannelCount() ||
        leak.from == leak.to)
      Refuse("crosstalk[{}]: found from = {} and to = {}, expected two channels from 0 to {}", i,
             leak.from, leak.to, device.ChannelCount() - 1);
    if (!pairs.emplace(leak.from, leak.to).second)
      Refuse("crosstalk[{}]: a second one from channel {} to {}", i, leak.from, leak.to);
  }
}

void ValidateSpurs(const Device& device) {
  if (device.spurs.size() > limits::kSpurs)
    Refuse("spurs: found {}, and the limit is {}", device.spurs.size(), limits::kSpurs);
  for (size_t i = 0; i < device.spurs.size(); ++i) {
    const Spur& spur = device.spurs[i];
    const std::string place = fmt::format("spurs[{}].", i);
    Range{1e-6, 1e15}.Check(spur.frequency_hz, place + "frequency_hz");
    const auto check = [&](const std::vector<double>& values, const char* key, Range range) {
      if (std::ssize(values) != device.ChannelCount())
        Refuse("{}{}: found {} values, expected one for each of the {} channels", place, key,
               values.size(), device.ChannelCount());
      for (const double value : values) range.Check(value, place + key);
    };
    check(spur.amplitude_v, "amplitude_v", {0, 1e6});
    if (!spur.phase_deg.empty()) check(spur.phase_deg, "phase_deg", {-360, 360});
  }
}

void ValidateDelays(const Device& device) {
  for (int channel = 0; channel < device.ChannelCount(); ++channel) {
    const double delay_s = device.ReadoutOf(channel).delay_s;
    const double skew_s = delay_s - device.ReadoutOf(0).delay_s;
    if (std::abs(delay_s) * device.sample_rate_hz > limits::kDelaySamples ||
        std::abs(skew_s) * device.sample_rate_hz > limits::kSkewSamples) {
      Refuse(
          "delay_s of channel {}: found {:g}, and the limits are {} samples, and {} from the first "
          "channel's; it is in seconds, as in 2e-9 for 2 ns",
          channel, delay_s, limits::kDelaySamples, limits::kSkewSamples);
    }
  }
}

bool IsLossAngle(const Parameter& one) { return one.Row().key.ends_with("loss_angle"); }

bool HasLossAngle(const Device& device) {
  return std::ranges::any_of(EveryParameter(device), [&](const Parameter& one) {
    return IsLossAngle(one) && one.Own(device) != 0;
  });
}

void ValidateLossBand(const Device& device) {
  constexpr double kWidest = 1e9;
  const Band& band = device.loss_band;
  if (band.high_hz == 0 && band.low_hz == 0 && !HasLossAngle(device)) return;
  if (!(band.low_hz > 0 && band.high_hz >= 2 * band.low_hz &&
        band.high_hz <= kWidest * band.low_hz))
    Refuse(
        "loss_band_hz: a loss angle needs the band in which it holds, such as [1e5, 3e7], whose "
        "ends are a factor of 2 to {:g} apart",
        kWidest);
}

}  // namespace

void ValidateFlaws(const Device& device) {
  ValidateLossBand(device);
  ValidateFlawsOfCells(device);
  ValidateCoilCouplings(device);
  ValidateCrosstalk(device);
  ValidateSpurs(device);
  ValidateDelays(device);
}

Band Resonances(const Device& device) {
  Band band{std::numeric_limits<double>::infinity(), 0};
  for (int cell = 0; cell < device.CellCount(); ++cell) {
    for (const double farads : device.cells[cell].capacitance_f) {
      const double hz =
          1 / (2 * std::numbers::pi * std::sqrt(device.EffectiveInductance(cell) * farads));
      if (device.Usable(cell)) band = {std::min(band.low_hz, hz), std::max(band.high_hz, hz)};
    }
  }
  return band;
}

double TypicalSize(const Device& device, const Parameter& parameter) {
  using Kind = Parameter::Kind;
  if (parameter.kind == Kind::kCoilCoupling || parameter.kind == Kind::kCrosstalk) return 0.01;
  if (parameter.kind == Kind::kSupplyShare || IsLossAngle(parameter)) return 1e-3;
  if (parameter.kind == Kind::kStepError) return 0.05;
  const ParameterKind& row = parameter.Row();
  if (row.absent != 0.0 || parameter.Usual()) return 0;
  if (parameter.kind == Kind::kFilter) return device.FilterHz(parameter.index);
  // A pole lies far above the band, and the corner of AC coupling far below it.
  const Band band = device.circuit ? Band{device.sample_rate_hz / 10, 0.4 * device.sample_rate_hz}
                                   : Resonances(device);
  const double pole_hz = 7.5 * band.high_hz;
  if (parameter.kind == Kind::kAcCoupling) return 0.01 * band.low_hz;
  if (row.unit == "Hz") return pole_hz;
  if (row.unit == "s") return 1 / (2 * std::numbers::pi * pole_hz);
  if (parameter.kind == Kind::kLoadOhm) return usual::kLoadOhm;
  if (parameter.kind == Kind::kLoadFarad) return usual::kLoadFarad;
  if (parameter.kind == Kind::kStrayFarad || parameter.kind == Kind::kPartFarad) return 2e-12;
  if (parameter.kind == Kind::kPartOhm)
    return 0.01 * ReactanceOf(device, parameter.index, band.low_hz);
  if (device.circuit) return 0;
  const Cell& cell = device.cells[0];
  const double henries = device.EffectiveInductance(0);
  if (row.unit == "Ω") return 0.01 * std::sqrt(henries / cell.capacitance_f.back());
  return row.unit == "F" ? 2e-3 * cell.capacitance_f[0] : row.unit == "H" ? 2e-3 * henries : 0;
}

void ChooseLossBand(Device& device) {
  // Four relaxations span a board's band, and six a circuit's.
  constexpr double kReachOfBoard = 15, kLowestInRates = 1.0 / 4000, kHighestInRates = 2;
  if (device.loss_band.high_hz > 0) return;
  if (device.circuit) {
    device.loss_band = {kLowestInRates * device.sample_rate_hz,
                        kHighestInRates * device.sample_rate_hz};
    return;
  }
  // With one digit, all boards of a design have their values stated at the same frequency.
  const double lowest_hz = Resonances(device).low_hz,
               unit = std::pow(10, std::floor(std::log10(lowest_hz))),
               middle_hz = unit * std::round(lowest_hz / unit);
  device.loss_band = {middle_hz / kReachOfBoard, middle_hz * kReachOfBoard};
}

Device WithoutAbsentFlaws(Device device) {
  std::erase_if(device.coil_couplings, [](const CoilCoupling& pair) { return pair.k == 0; });
  std::erase_if(device.crosstalk, [](const Crosstalk& leak) { return leak.share == 0; });
  if (device.circuit) {
    std::erase_if(device.circuit->losses, std::mem_fn(&PartLosses::Absent));
    std::erase_if(device.circuit->steps, [](const UnevenSteps& one) {
      return std::ranges::count(one.errors, 0) == std::ssize(one.errors);
    });
    std::erase_if(device.circuit->strays, [](const Stray& one) { return one.capacitance_f == 0; });
  }
  if (!HasLossAngle(device)) device.loss_band = {};
  return device;
}

bool IsAllowance(const Device& device, const std::string& key) {
  return Allowances::IsKind(key) ||
         std::ranges::any_of(ExtraParameters(device), [&](const Parameter& one) {
           return !Allowances::KindOfRow(one.Row().name).empty() &&
                  Lower(one.Name(device)) == Lower(key);
         });
}

Device WithoutStrayLinks(Device device) {
  device.coil_couplings.clear();
  device.crosstalk.clear();
  if (device.noise_source) device.noise_source->supply_share = 0;
  return device;
}

}  // namespace spu
