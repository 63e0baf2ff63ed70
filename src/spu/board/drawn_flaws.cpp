#include <algorithm>

#include <cmath>
#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/random.h"
#include "spu/base/text.h"
#include "spu/board/circuit_losses.h"
#include "spu/board/flaws.h"
#include "spu/board/presets.h"
#include "spu/board/uneven_steps.h"

namespace spu {
namespace {

/// The sizes are our estimates for a board like the paper's. No such board has been measured. A
/// circuit gets the same against its own sample rate, floor and parts, where it can have the flaw.
struct DrawnFlaw {
  std::string name;
  bool usual;
  void (*draw)(Device&, Random&);
};

template <typename Draw>
void ForEachReadout(Device& device, const Draw& draw) {
  for (int channel = 0; channel < device.ChannelCount(); ++channel) draw(device.ReadoutOf(channel));
}

/// How much faster a circuit is sampled than the paper's board.
double Pace(const Device& device) {
  constexpr double kRateOfBoard = 12e6;
  return device.circuit ? device.sample_rate_hz / kRateOfBoard : 1;
}

void DrawCoilResistances(Device& device, Random& random) {
  for (Cell& cell : device.cells) cell.coil_ohm = random.Uniform(0.1, 0.5);
  for (int i = 0; device.circuit && i < std::ssize(device.circuit->losses); ++i) {
    PartLosses& losses = device.circuit->losses[i];
    if (IsCoil(losses))
      losses.series_ohm =
          random.Uniform(0.5, 2) * TypicalSize(device, {Parameter::Kind::kPartOhm, i});
  }
}

void DrawDielectric(Device& device, Random& random) {
  const auto angle = [&] { return random.Uniform(1e-3, 3e-3); };
  ChooseLossBand(device);
  if (!device.circuit) device.parasitics.bank_loss_angle = angle();
  for (size_t i = 0; device.circuit && i < device.circuit->losses.size(); ++i) {
    if (!IsCoil(device.circuit->losses[i])) device.circuit->losses[i].loss_angle = angle();
  }
}

void DrawStrays(Device& device, Random& random) {
  for (size_t i = 0; device.circuit && i < device.circuit->strays.size(); ++i)
    device.circuit->strays[i].capacitance_f = random.Uniform(1e-12, 4e-12);
}

void DrawSwitches(Device& device, Random& random) {
  for (Cell& cell : device.cells) {
    for (int i = 0; i < cell.SwitchCount(); ++i) cell.switch_ohm.at(i) = random.Uniform(0.5, 2);
  }
}

void DrawCoilCouplings(Device& device, Random& random) {
  if (device.Model(PartModel::Role::kInductor) != nullptr) return;
  device.coil_couplings.clear();
  for (int cell = 1; cell < device.CellCount(); ++cell)
    device.coil_couplings.push_back({cell - 1, cell, random.Uniform(0.005, 0.02)});
}

void DrawFilters(Device& device, Random& random) {
  for (int cell = 0; cell < device.CellCount(); ++cell)
    device.cells[cell].filter_hz = device.FilterHz(cell) * random.Uniform(0.85, 1.15);
}

void DrawDelay(Device& device, Random& random) {
  const double delay_s = -random.Uniform(5e-9, 35e-9) / Pace(device);
  if (device.noise_source) ForEachReadout(device, [&](Readout& one) { one.delay_s += delay_s; });
}

void DrawCrosstalk(Device& device, Random& random) {
  device.crosstalk.clear();
  for (int cell = 1; cell < device.ChannelCount(); ++cell) {
    device.crosstalk.push_back({cell - 1, cell, random.Uniform(1e-3, 3e-3)});
    device.crosstalk.push_back({cell, cell - 1, random.Uniform(1e-3, 3e-3)});
  }
}

void DrawSpur(Device& device, Random& random) {
  const double floor_v = device.circuit ? std::sqrt(device.ReadoutFloor(0)) : 1e-3;
  Spur spur{random.Uniform(0.4e6, 2.4e6) * Pace(device)};
  ForEachReadout(device,
                 [&](Readout&) { spur.amplitude_v.push_back(floor_v * random.Uniform(0.5, 2)); });
  if (floor_v > 0) device.spurs.push_back(spur);
}

void DrawFloors(Device& device, Random& random) {
  if (device.circuit && !device.adc) return;
  const double code = device.adc.value_or(Adc{10, 2}).VoltsPerCode();
  ForEachReadout(device, [&](Readout& one) {
    one.noise_v = code * random.Uniform(0.35, 0.5);
    one.offset_v = code * random.Uniform(-3, 3);
  });
}

/// Each cell gets a stretch of the sequence, in random order, and starts in its first half.
void DrawLags(Device& device, Random& random) {
  if (!device.noise_source || !device.noise_source->seeds.empty()) return;
  const auto sources =
      static_cast<int>(device.circuit ? device.circuit->sources.size() : device.cells.size());
  const int64_t stretch = device.noise_source->PeriodChips() / std::max(1, sources);
  device.noise_source->lags.clear();
  for (const int turn : random.Permutation(sources)) {
    device.noise_source->lags.push_back(
        turn * stretch +
        static_cast<int64_t>(random.Uniform(0, 0.5) * static_cast<double>(stretch)));
  }
}

void DrawClock(Device& device, Random& random) {
  if (device.noise_source) device.noise_source->clock_hz *= 1 + random.Uniform(-50e-6, 50e-6);
}

void DrawSteps(Device& device, Random& random) {
  if (!device.circuit) return;
  device.circuit->steps = MultiBitParts(device);
  for (UnevenSteps& part : device.circuit->steps) {
    part.codes = device.circuit->controls[FindControl(*device.circuit, part.control)].values;
    // A part whose value starts from 0 cannot be below that.
    for (const double code : part.codes)
      part.errors.push_back(code == 0 ? 0 : random.Uniform(-0.25, 0.25));
  }
}

const std::vector<DrawnFlaw>& DrawnFlaws() {
  // New rows go last, as a row's position picks its random numbers.
  static const std::vector<DrawnFlaw> table = {
      {"coil-resistance", true, DrawCoilResistances},
      {"switch-resistance", true, DrawSwitches},
      {"coil-coupling", true, DrawCoilCouplings},
      {"filter", true, DrawFilters},
      {"delay", true, DrawDelay},
      {"skew", true,
       [](Device& device, Random& random) {
         ForEachReadout(device, [&](Readout& one) {
           one.delay_s += random.Uniform(-2e-9, 2e-9) / Pace(device);
         });
       }},
      {"gain", true,
       [](Device& device, Random& random) {
         ForEachReadout(device, [&](Readout& one) { one.gain *= random.Uniform(0.99, 1.01); });
       }},
      {"bandwidth", true,
       [](Device& device, Random& random) {
         ForEachReadout(device, [&](Readout& one) {
           one.bandwidth_hz = random.Uniform(25e6, 40e6) * Pace(device);
         });
       }},
      {"crosstalk", true, DrawCrosstalk},
      {"spur", true, DrawSpur},
      {"flicker", true,
       [](Device& device, Random& random) {
         ForEachReadout(device, [&](Readout& one) {
           one.flicker_hz = random.Uniform(3e4, 1e5) * Pace(device);
         });
       }},
      {"floor", true, DrawFloors},
      {"lags", true, DrawLags},
      {"ac-coupling", false,
       [](Device& device, Random& random) {
         ForEachReadout(device, [&](Readout& one) {
           one.ac_coupling_hz = random.Uniform(1e5, 2e5) * Pace(device);
         });
       }},
      {"probe-load", false,
       [](Device& device, Random& random) {
         ForEachReadout(device, [&](Readout& one) {
           one.load_ohm = 1e7;
           one.load_f = random.Uniform(8e-12, 15e-12);
         });
       }},
      {"clock", false, DrawClock},
      {"open-switch", false,
       [](Device& device, Random& random) {
         if (!device.couplers.empty())
           device.parasitics.switch_off_f = random.Uniform(3e-12, 6e-12);
       }},
      {"supply", false,
       [](Device& device, Random& random) {
         if (device.noise_source) device.noise_source->supply_share = random.Uniform(1e-3, 4e-3);
       }},
      {"dielectric", false, DrawDielectric},
      {"strays", false, DrawStrays},
      {"steps", false, DrawSteps},
  };
  return table;
}

}  // namespace

const std::vector<std::string>& FlawNames() {
  static const std::vector<std::string> names = [] {
    std::vector<std::string> all;
    for (const DrawnFlaw& flaw : DrawnFlaws()) all.push_back(flaw.name);
    return all;
  }();
  return names;
}

Device WithFlaws(Device device, uint64_t seed, const std::vector<std::string>& names) {
  if (device.sample_rate_hz == 0)
    Refuse("flaws are drawn against the sample rate; give the circuit sample_rate_hz, or --rate");
  if (device.circuit) ListLosses(device);
  for (const std::string& name : names) {
    if (name != "usual" && name != "all" && PositionOf(FlawNames(), name) < 0)
      Refuse("there is no flaw '{}', only usual, all, {}", Printable(name),
             Join(FlawNames(), ", "));
  }
  const auto named = [&](const std::string& name) { return PositionOf(names, name) >= 0; };
  for (size_t row = 0; row < DrawnFlaws().size(); ++row) {
    const DrawnFlaw& flaw = DrawnFlaws()[row];
    Random random({seed, Purpose::kFlaws, row});
    if (named(flaw.name) || named("all") || (flaw.usual && named("usual")))
      flaw.draw(device, random);
  }
  device.notes.push_back(
      fmt::format("Simulated: flaws drawn with seed {}: {}.", seed, Join(names, ", ")));
  device = WithoutAbsentFlaws(std::move(device));
  device.fit.reset();
  device.Validate();
  return device;
}

}  // namespace spu
