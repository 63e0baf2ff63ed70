#include "fitting/starts/first_guess.h"

#include <limits>

#include <set>
#include "fitting/data/spectra/model_spectra.h"
#include "fitting/device/gauge.h"
#include "spu/base/parallel.h"
#include "spu/board/flaws.h"
#include "spu/circuit/resonance.h"

namespace spu {
namespace {

/// Measured over modelled power of one of a dataset's cells.
double Loudness(const DeviceState& state, const SpectralDataset& dataset, Index position) {
  const Index row = dataset.Row(position);
  return dataset.measured.row(row).sum() / ModelSpectra(state.Lowered(), dataset)[0].row(row).sum();
}

/// Where a cell is sampled far faster than it rings, most bins hold nothing but the floor. A wrong
/// floor would then outweigh the peak, so it is read off the highest bins first.
void GuessFloor(DeviceState& state, int cell, const SpectralDataset& dataset) {
  constexpr double kMostOfSignal = 0.5;
  DeviceState silent = state;
  silent.floors[cell] = 0;
  const Eigen::RowVectorXd signal = ModelSpectra(silent.Lowered(), dataset)[0];
  const Index top = std::max<Index>(1, signal.size() / 8);
  const double level = dataset.measured.rightCols(top).mean(),
               of_signal = signal.tail(top).mean() * dataset.measured.sum() / signal.sum();
  if (of_signal < kMostOfSignal * level) state.floors[cell] = level - of_signal;
}

/// A cell's variance is R κ0 / C, whatever its inductor.
void GuessBanks(DeviceState& state, int cell, const std::vector<SpectralDataset>& datasets) {
  std::map<int, double> excess;
  for (const SpectralDataset& dataset : datasets)
    excess[dataset.setting.Bank(cell)] = std::log(Loudness(state, dataset, 0));
  double mean = 0;
  for (const auto& entry : excess) mean += entry.second / static_cast<double>(excess.size());
  for (const auto& entry : excess)
    state.device.cells[cell].capacitance_f[entry.first] *= std::exp(mean - entry.second);
  state.device.cells[cell].kappa0_a2_per_hz *= std::exp(mean);
}

/// The largest bank's resonance is the least likely to be aliased.
const SpectralDataset& OfLargestBank(const Device& device, int cell,
                                     const std::vector<SpectralDataset>& datasets) {
  const std::vector<double>& farads = device.cells[cell].capacitance_f;
  return *std::max_element(datasets.begin(), datasets.end(),
                           [&](const SpectralDataset& a, const SpectralDataset& b) {
                             return farads[a.setting.Bank(cell)] < farads[b.setting.Bank(cell)];
                           });
}

void GuessResonance(DeviceState& state, int cell, const SpectralDataset& dataset) {
  Cell& values = state.device.cells[cell];
  const Cell nominal = values;
  Cell best = values;
  double least = std::numeric_limits<double>::infinity();
  const auto attempt = [&](double l_octaves, double r_octaves) {
    values.inductance_h = nominal.inductance_h * std::exp2(l_octaves);
    values.resistance_ohm = nominal.resistance_ohm * std::exp2(r_octaves);
    values.kappa0_a2_per_hz = nominal.kappa0_a2_per_hz * std::exp2(-r_octaves);
    // Of a resonance and its alias, which fit almost alike, the one nearer to nominal wins.
    const double cost = WhittleCost(state.Lowered(), dataset) * (1 + 0.1 * l_octaves * l_octaves);
    if (cost < least) {
      least = cost;
      best = values;
    }
  };
  for (int step = -12; step <= 12; ++step) attempt(step / 3.0, -1);
  const double l_octaves = std::log2(best.inductance_h / nominal.inductance_h);
  for (const double r_octaves : {-4.0, -2.5, 0.0, 1.0}) attempt(l_octaves, r_octaves);
  values = best;
}

DeviceState Guess(DeviceState state, const std::vector<SpectralDataset>& datasets, int threads,
                  bool polish) {
  std::vector<std::vector<SpectralDataset>> alone(state.floors.size());
  for (const SpectralDataset& dataset : datasets) {
    if (dataset.Alone()) alone[dataset.channels[0]].push_back(dataset);
    // An ideal readout has no floor, but a little keeps a poor first model from being singular.
    for (Index i = 0; i < dataset.Size(); ++i) {
      double& floor = state.floors[dataset.channels[i]];
      if (floor == 0) floor = 1e-3 * dataset.measured.row(dataset.Row(i)).minCoeff();
    }
  }
  const DeviceState start = state;
  ParallelFor(std::ssize(alone), threads, [&](int64_t index) {
    const int cell = static_cast<int>(index);
    if (start.device.cells[cell].kappa0_a2_per_hz == 0) return;
    DeviceState own = start;
    if (alone[cell].empty()) {
      double sum = 0, count = 0;
      for (const SpectralDataset& dataset : datasets) {
        const auto found = std::find(dataset.channels.begin(), dataset.channels.end(), cell);
        if (found == dataset.channels.end() || dataset.setting.noise[cell] < 0.2 || count == 4)
          continue;
        sum += std::log(Loudness(start, dataset, found - dataset.channels.begin()));
        ++count;
      }
      if (count > 0) state.device.cells[cell].kappa0_a2_per_hz *= std::exp(sum / count);
      return;
    }
    const SpectralDataset& slowest = OfLargestBank(start.device, cell, alone[cell]);
    GuessFloor(own, cell, slowest);
    GuessBanks(own, cell, alone[cell]);
    GuessResonance(own, cell, slowest);
    state.floors[cell] = own.floors[cell];
    state.device.cells[cell] = own.device.cells[cell];
    if (!polish) return;
    DeviceProblem problem(own, alone[cell], {.iterations = 40, .threads = 1});
    problem.Solve();
    state.device.cells[cell] = problem.Raised().device.cells[cell];
  });
  return state;
}

/// From afar, a fit of all couplers at once takes as many steps as the worst of them needs, and on
/// a large board each step is dear. So there each coupler is first fitted to one dataset that has
/// it.
void GuessCouplers(DeviceState& state, const std::vector<SpectralDataset>& datasets, int threads) {
  constexpr int kManyCouplers = 100;
  // One dataset may leave its cells' values open, so a prior keeps them.
  constexpr double kCellSigma = 0.1, kCloseEnough = 0.1;
  if (state.device.CouplerCount() < kManyCouplers) return;
  struct Job {
    const SpectralDataset* dataset;
    ProblemOptions options;
    std::vector<int> couplers;
  };
  std::vector<Job> jobs;
  std::set<int> taken;
  for (const SpectralDataset& dataset : datasets) {
    Job job{
        &dataset,
        {.iterations = 20, .threads = 1, .close_enough = kCloseEnough * dataset.ExpectedCost()}};
    for (const Parameter& one : ParametersOfCells(state.device, dataset.setting, dataset.Cells())) {
      if (one.Row().owner != ParameterKind::Owner::kCoupler && one.Own(state.device) > 0)
        job.options.priors[one] = {one.Own(state.device), kCellSigma};
      if (one.kind == Parameter::Kind::kCouplerCapacitance && taken.insert(one.index).second)
        job.couplers.push_back(one.index);
    }
    if (!job.couplers.empty()) jobs.push_back(std::move(job));
  }
  const DeviceState start = state;
  ParallelFor(std::ssize(jobs), threads, [&](int64_t j) {
    const std::vector<SpectralDataset> own = {*jobs[j].dataset};
    DeviceProblem problem(start, own, jobs[j].options);
    problem.Solve();
    const Device fitted = problem.Raised().device;
    for (const int index : jobs[j].couplers) state.device.couplers[index] = fitted.couplers[index];
  });
}

}  // namespace

DeviceState FirstGuess(DeviceState state, const std::vector<SpectralDataset>& datasets,
                       int threads) {
  state = Guess(std::move(state), datasets, threads, true);
  GuessCouplers(state, datasets, threads);
  return state;
}

Device GuessForLock(Device device, const std::vector<SpectralDataset>& datasets, int threads) {
  constexpr double kSharpQ = 8;
  bool sharp = false;
  for (int cell = 0; cell < device.CellCount(); ++cell)
    sharp |=
        ResonanceOf(device, cell, static_cast<int>(device.cells[cell].capacitance_f.size()) - 1).q >
        kSharpQ;
  device.cells =
      Guess(DeviceState::Of(WithoutStrayLinks(device)), datasets, threads, sharp).device.cells;
  return device;
}

}  // namespace spu
