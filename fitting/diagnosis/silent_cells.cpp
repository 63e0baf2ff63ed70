#include <fmt/format.h>

#include <array>
#include <limits>
#include <map>

#include "fitting/data/spectra/model_spectra.h"
#include "fitting/diagnosis/working_diagnosis.h"
#include "spu/base/indices.h"
#include "spu/base/units.h"
#include "spu/circuit/predictions.h"

namespace spu::diagnosis {
namespace {

/// Of the nominal variance. Tolerances and a stuck bank together stay above 0.07 in the loudest
/// setting; a dead cell that is stuck to a live one stays below.
constexpr double kSilent = 0.06;

struct Loudness {
  double floor = std::numeric_limits<double>::infinity();  ///< The least variance in any capture.
  double share = -1;  ///< Of the nominal variance, where the cell is driven; -1 if it never is.
};

Loudness MeasureLoudness(const WorkingDiagnosis& work, int cell) {
  Loudness loudness;
  std::vector<std::pair<double, double>> driven;
  for (const CaptureSpectra& capture : work.captures) {
    if (!capture.Reads(cell)) continue;
    double variance = capture.moments[cell].variance;
    for (const Line& line : work.lines[capture.index])
      variance = std::max(0.0, variance - line.power[cell]);
    loudness.floor = std::min(loudness.floor, variance);
    if (capture.setting.noise[cell] < 0.1) continue;
    const Cell& values = work.nominal.cells[cell];
    const double expected = work.nominal.EffectiveResistance(cell) * values.kappa0_a2_per_hz *
                            capture.setting.noise[cell] * std::pow(values.readout.gain, 2) /
                            MaxwellMatrix(work.nominal, capture.setting)(cell, cell);
    if (expected > 0) driven.emplace_back(variance / expected, capture.setting.Bank(cell));
  }
  // Each bank's median, which a loud neighbour in a few captures does not lift; then the loudest
  // bank.
  std::map<double, std::vector<double>> of_bank;
  for (const auto& entry : driven) of_bank[entry.second].push_back(entry.first);
  for (auto& entry : of_bank) {
    std::sort(entry.second.begin(), entry.second.end());
    loudness.share = std::max(loudness.share, entry.second[(entry.second.size() - 1) / 2]);
  }
  return loudness;
}

/// Whether a signal that one cause promises is ever seen. Unlike a likelihood, this does not hang
/// on the couplers' values, which are not known yet.
class Passage {
 public:
  void Add(const DeviceState& cause, const SpectralDataset& dataset, int receiver) {
    const Index row = dataset.Row(PositionOf(dataset.channels, receiver));
    most_ = std::max(most_, dataset.measured.row(row).sum() /
                                ModelSpectra(cause.Lowered(), dataset)[0].row(row).sum());
  }
  bool Missing() const { return most_ >= 0 && most_ < 0.05; }

 private:
  double most_ = -1;
};

}  // namespace

std::vector<int> FindSilentCells(WorkingDiagnosis& work) {
  std::vector<int> silent;
  for (int cell = 0; cell < work.nominal.CellCount(); ++cell) {
    const Loudness loudness = MeasureLoudness(work, cell);
    if (loudness.share < 0) work.Skip(CellName(cell), "no capture drives it");
    if (loudness.share < 0 || loudness.share > kSilent) continue;
    silent.push_back(cell);
    work.state.device.unusable.push_back(CellName(cell));
    const Cell& values = work.nominal.cells[cell];
    work.state.floors[cell] = std::max(
        {work.state.floors[cell], loudness.floor,
         1e-6 * values.resistance_ohm * values.kappa0_a2_per_hz / values.capacitance_f[0]});
  }
  return silent;
}

void ExplainSilentCell(WorkingDiagnosis& work, int cell) {
  const double share = std::max(MeasureLoudness(work, cell).share, 1e-6);
  // Three causes that make the cell equally quiet on its own.
  std::array<DeviceState, 3> causes = {work.state, work.state, work.state};
  causes[0].device.cells[cell].kappa0_a2_per_hz *= share / 10;
  causes[1].device.cells[cell].resistance_ohm *= share / 2;
  causes[2].device.cells[cell].readout.gain *= std::sqrt(share) / 10;
  const std::array<Fault, 3> faults = {{
      {"noise-dead", "", "it answers when a neighbour drives it",
       "Probe the FPGA's noise pin, the RC filter and the series resistor of this cell."},
      {"cell-short", "", "nothing passes into it or out of it",
       "Measure this cell's node to ground: look for a solder bridge or a shorted capacitor. If "
       "there is none, check its supply: a cell with neither noise nor readout looks the same."},
      {"readout-dead", "", "its noise still reaches its neighbours",
       "Probe this channel's buffer, its ADC input and its data lines."},
  }};

  // Coupler by coupler, each under its likeliest polarity, so that a bad one cannot mislead.
  Eigen::Array3d costs = Eigen::Array3d::Zero();
  Passage inward, outward;
  for (const CaptureSpectra& capture : work.captures) {
    if (!capture.Reads(cell)) continue;
    SpectralDataset dataset = work.GroupDataset(capture, cell);
    const auto also_silent = [&](int other) {
      return other != cell && !work.state.device.Usable(other);
    };
    if (dataset.Size() == 1 || !dataset.Driven() ||
        std::any_of(dataset.channels.begin(), dataset.channels.end(), also_silent))
      continue;
    const auto drives = [&](int other) {
      return other != cell && dataset.setting.noise[other] > 0;
    };
    if (std::any_of(dataset.channels.begin(), dataset.channels.end(), drives)) {
      inward.Add(causes[0], dataset, cell);
    } else {
      for (const int other : dataset.channels) {
        if (other != cell) outward.Add(causes[2], dataset, other);
      }
    }
    Eigen::Array3d least = Eigen::Array3d::Constant(std::numeric_limits<double>::infinity());
    for (int flip = 0; flip < 2; ++flip) {
      for (int cause = 0; cause < 3; ++cause)
        least[cause] = std::min(least[cause], WhittleCost(causes.at(cause).Lowered(), dataset));
      for (const int other : dataset.channels) {
        if (other != cell)
          dataset.setting.Couple(cell, other, -dataset.setting.configuration[cell][other]);
      }
    }
    // No single capture, which another fault may have spoilt, can outvote the rest.
    if (least.allFinite()) costs += (least - least.minCoeff()).min(10 * kClearLogRatio);
  }
  const double ruled_out = costs.maxCoeff() + 10 * kClearLogRatio;
  if (inward.Missing()) costs[0] = ruled_out;
  if (outward.Missing()) costs[2] = ruled_out;
  int best = 0;
  costs.minCoeff(&best);
  Fault fault = faults.at(best);
  for (int cause = 0; cause < 3; ++cause) {
    if (cause == best) continue;
    if (costs[cause] - costs[best] >= kClearLogRatio) continue;
    fault.alternatives.push_back(faults.at(cause).kind);
    fault.check += " " + faults.at(cause).check;
  }
  const bool clear = fault.alternatives.empty();
  fault.part = CellName(cell);
  fault.evidence = fmt::format(
      "it shows {} of its nominal variance, and {}", FormatPercent(share),
      clear ? fault.evidence : "no capture couples it to a working cell so as to tell why");
  work.Report(fault, 1 / (costs[best] - costs).exp().sum());
  work.state = causes.at(best);
  work.blind[cell] = best != 0 || !clear;
  work.Skip(fault.part, "its L, R and banks cannot be measured until it is mended");
}

}  // namespace spu::diagnosis
