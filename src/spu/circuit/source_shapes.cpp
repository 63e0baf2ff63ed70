#include "spu/circuit/source_shapes.h"

#include <algorithm>
#include <cmath>

#include "spu/board/sequence.h"
#include "spu/circuit/gate.h"

namespace spu {
namespace {
constexpr int kPolesPerDecade = 2;
}  // namespace

Band SlopedBand(double sample_rate_hz, bool in_ngspice) {
  return {(in_ngspice ? 1e-4 : 1e-7) * sample_rate_hz, 100 * sample_rate_hz};
}

double LogOfSlope(const Band& band, double hz) {
  return std::log(std::hypot(hz, band.low_hz) / std::hypot(1.0, hz / band.high_hz) /
                  kSlopeReferenceHz);
}

ShapingFilter ShapingOf(const Source& source, const Band& band) {
  if (source.chips) return {0, {source.filter_hz.value}, {1}};
  const double exponent = source.slope.value / 2;
  if (exponent == 0) return {};
  // Each pole and its zero make one step of a staircase that climbs as the amplitude should.
  const double ratio = std::pow(10.0, 1.0 / kPolesPerDecade);
  const auto steps = std::lround(kPolesPerDecade * std::log10(band.high_hz / band.low_hz));
  const double at_rest = std::pow(band.low_hz / kSlopeReferenceHz, exponent);
  ShapingFilter filter{at_rest * std::pow(band.high_hz / band.low_hz, exponent)};
  std::vector<double> zeros_hz;
  for (int step = 0; step < steps; ++step) {
    filter.poles_hz.push_back(band.low_hz * std::pow(ratio, step + 0.5 + exponent / 2));
    zeros_hz.push_back(band.low_hz * std::pow(ratio, step + 0.5 - exponent / 2));
  }
  for (const double pole : filter.poles_hz) {
    double residue = at_rest;
    for (int other = 0; other < steps; ++other) {
      residue *= 1 - pole / zeros_hz[other];
      if (filter.poles_hz[other] != pole) residue /= 1 - pole / filter.poles_hz[other];
    }
    filter.residues.push_back(residue);
  }
  return filter;
}

double ChipSize(const Model& model, const Source& source) {
  return std::sqrt(source.power.value / 2 * model.chip_clock_hz);
}

int InstantsOfChip(const Model& model, int finer) {
  constexpr double kInCycleOfFilter = 12, kFewest = 8, kMost = 256;
  if (const int phases = ClockPhases(model.ClockRatio()); phases > 0) return phases;
  double cycles = 0;
  for (const Source& source : model.Sources(true))
    cycles = std::max(cycles, source.filter_hz.value / model.chip_clock_hz);
  return finer * static_cast<int>(std::clamp(kInCycleOfFilter * cycles, kFewest, kMost));
}

Matrix PassedShares(const Model& model) {
  const std::vector<Source> sources = model.Sources(true);
  const int chips = model.chips_per_frame;
  constexpr int kSamples = 5040;
  Matrix shares(sources.size(), chips);
  for (Index source = 0; source < shares.rows(); ++source) {
    const double level = sources[source].level;
    shares.row(source).setConstant(level);
    if (chips == 1 || level == 0 || level == 1 || ClockPhases(model.ClockRatio()) != 1) continue;
    const Gate gate(level);
    for (int chip = 0; chip < chips; ++chip) {
      int passed = 0;
      for (int64_t sample = 0; sample < kSamples; ++sample) {
        passed += gate.Passes(sample * chips + chip) ? 1 : 0;
      }
      shares(source, chip) = static_cast<double>(passed) / kSamples;
    }
    shares.row(source).array() += level - shares.row(source).mean();
  }
  return shares.cwiseMax(0);
}

}  // namespace spu
