#include "spu/board/presets.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>

#include "spu/base/indices.h"
#include "spu/base/limits.h"
#include "spu/base/random.h"
#include "spu/base/text.h"
#include "spu/board/circuit_values.h"

namespace spu {
namespace {

struct PublishedCell {
  double inductance_h, resistance_ohm, kappa0_a2_per_hz, capacitance_f;
};

// Melanson et al., arXiv:2312.04836, the table of best-fit parameters at bank 3.
constexpr std::array<PublishedCell, 8> kPublished = {{
    {0.918e-6, 26.9, 6.97e-14, 6.40e-9},
    {0.989e-6, 30.7, 6.60e-14, 6.44e-9},
    {1.19e-6, 34.8, 4.48e-14, 6.71e-9},
    {1.29e-6, 43.7, 6.31e-14, 6.21e-9},
    {1.32e-6, 30.5, 11.4e-14, 6.44e-9},
    {1.48e-6, 63.3, 7.38e-14, 6.22e-9},
    {2.22e-6, 94.6, 6.32e-14, 6.14e-9},
    {1.77e-6, 76.7, 20.6e-14, 6.77e-9},
}};

constexpr Transformer kTransformer{12e-6, 270};

void ScatterCircuit(Device& device, Random& random) {
  const std::vector<NamedValue> values = NamedValues(device);
  for (const Parameter& parameter : TakeEveryPart(device)) {
    const double spread =
        ToleranceSigma(device, values, parameter) * std::numbers::sqrt3 * random.Uniform(-1, 1);
    double& value = parameter.In(device);
    value *= parameter.kind == Parameter::Kind::kDensity ? std::exp(spread) : 1 + spread;
    if (ScalingOf(device, parameter) == Scaling::kLeakage) value = std::clamp(value, -1.0, 1.0);
  }
}

}  // namespace

Device NominalDevice(int cells) {
  Range{1, limits::kCells}.Check(cells, "the number of cells");
  Device device;
  device.name = "nominal";
  device.notes = {
      "From arXiv:2312.04836: the banks, the coupling capacitor, the sample rate and the ADC's "
      "bits.",
      "Assumed: L, R and the transformer, from a straight line through the paper's fitted 1/L and "
      "1/R against each cell's number of primaries; kappa0, typical of its table.",
      "Assumed: the ADC's range and the couplers' series resistance, which the paper does not "
      "give."};
  device.sample_rate_hz = 12e6;
  device.adc = Adc{10, 2.0};
  device.transformer = kTransformer;
  device.cells.assign(cells, Cell{2.1e-6, 88, 7e-14, {1.0e-9, 3.2e-9, 4.3e-9, 6.5e-9}, {}});
  for (int a = 0; a < cells; ++a) {
    for (int b = a + 1; b < cells; ++b) device.couplers.push_back({a, b, 0.47e-9, 50});
  }
  return device;
}

Device PublishedDevice() {
  Device device = NominalDevice(kPublished.size());
  device.name = "published";
  device.notes = {
      "From the table of arXiv:2312.04836: each cell's effective L and R, its kappa0 and bank 3.",
      "Assumed: the transformer, and so how L and R divide between a cell and its primaries.",
      "Assumed nominal: banks 0 to 2, the couplers and the ADC's range."};
  for (int i = 0; i < device.CellCount(); ++i) {
    Cell& cell = device.cells[i];
    const PublishedCell& row = kPublished.at(i);
    cell = {row.inductance_h, row.resistance_ohm, row.kappa0_a2_per_hz, cell.capacitance_f, {}};
    cell.capacitance_f.back() = row.capacitance_f;
  }
  return WithTransformer(device, kTransformer).value();
}

void Tolerances::Set(const std::string& name, double value) {
  const std::vector<std::string> names = {"inductance",          "resistance",      "capacitance",
                                          "coupler_capacitance", "kappa0_low",      "kappa0_high",
                                          "coupler_ohm_low",     "coupler_ohm_high"};
  const std::array fields = {&inductance, &resistance,  &capacitance,     &coupler_capacitance,
                             &kappa0_low, &kappa0_high, &coupler_ohm_low, &coupler_ohm_high};
  const int position = PositionOf(names, name);
  if (position < 0)
    Refuse("there is no tolerance '{}', only {}", Printable(name), Join(names, ", "));
  *fields.at(position) = value;
}

void Tolerances::Validate() const {
  constexpr Range kFraction{0, 0.95};
  kFraction.Check(inductance, "the tolerance inductance");
  kFraction.Check(resistance, "the tolerance resistance");
  kFraction.Check(capacitance, "the tolerance capacitance");
  kFraction.Check(coupler_capacitance, "the tolerance coupler_capacitance");
  Range{1e-3, 1e3}.Check(kappa0_low, "the tolerance kappa0_low");
  Range{kappa0_low, 1e3}.Check(kappa0_high, "the tolerance kappa0_high");
  Range{1e-3, 1e3}.Check(coupler_ohm_low, "the tolerance coupler_ohm_low");
  Range{coupler_ohm_low, 1e3}.Check(coupler_ohm_high, "the tolerance coupler_ohm_high");
}

Device ScatteredDevice(Device nominal, uint64_t seed, const Tolerances& tolerances) {
  tolerances.Validate();
  Random random({seed, Purpose::kScatter});
  if (nominal.circuit) ScatterCircuit(nominal, random);
  const auto scatter = [&](double& value, double by) { value *= random.Uniform(1 - by, 1 + by); };
  for (Cell& cell : nominal.cells) {
    scatter(cell.inductance_h, tolerances.inductance);
    scatter(cell.resistance_ohm, tolerances.resistance);
    cell.kappa0_a2_per_hz *=
        std::exp(random.Uniform(std::log(tolerances.kappa0_low), std::log(tolerances.kappa0_high)));
    for (double& bank : cell.capacitance_f) scatter(bank, tolerances.capacitance);
  }
  for (Coupler& coupler : nominal.couplers) {
    scatter(coupler.capacitance_f, tolerances.coupler_capacitance);
    coupler.series_ohm *= random.Uniform(tolerances.coupler_ohm_low, tolerances.coupler_ohm_high);
  }
  nominal.notes = {fmt::format("Simulated: '{}' scattered with seed {}.", nominal.name, seed)};
  nominal.name = fmt::format("scattered-{}", seed);
  nominal.fit.reset();
  return nominal;
}

}  // namespace spu
