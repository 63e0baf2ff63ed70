#include "fitting/board/first_guess.h"

#include <limits>

#include "fitting/likelihood/joint_problem.h"
#include "spu/base/parallel.h"
#include "spu/board/flaws.h"
#include "spu/circuit/resonance.h"

namespace spu {
namespace {

/// Measured over modelled power of one of a view's cells.
double Loudness(const DeviceState& state, const View& view, Index position) {
  const Index row = view.Row(position);
  return view.measured.row(row).sum() / ModelSpectra(state, view)[0].row(row).sum();
}

/// Where a cell is sampled far faster than it rings, most bins hold nothing but the floor. A wrong
/// floor would then outweigh the peak, so it is read off the highest bins first.
void GuessFloor(DeviceState& state, int cell, const View& view) {
  constexpr double kMostOfSignal = 0.5;
  DeviceState silent = state;
  silent.floors[cell] = 0;
  const Eigen::RowVectorXd signal = ModelSpectra(silent, view)[0];
  const Index top = std::max<Index>(1, signal.size() / 8);
  const double level = view.measured.rightCols(top).mean(),
               of_signal = signal.tail(top).mean() * view.measured.sum() / signal.sum();
  if (of_signal < kMostOfSignal * level) state.floors[cell] = level - of_signal;
}

/// A cell's variance is R κ0 / C, whatever its inductor.
void GuessBanks(DeviceState& state, int cell, const std::vector<View>& views) {
  std::map<int, double> excess;
  for (const View& view : views)
    excess[view.setting.Bank(cell)] = std::log(Loudness(state, view, 0));
  double mean = 0;
  for (const auto& entry : excess) mean += entry.second / static_cast<double>(excess.size());
  for (const auto& entry : excess)
    state.device.cells[cell].capacitance_f[entry.first] *= std::exp(mean - entry.second);
  state.device.cells[cell].kappa0_a2_per_hz *= std::exp(mean);
}

/// The largest bank's resonance is the least likely to be aliased.
const View& OfLargestBank(const Device& device, int cell, const std::vector<View>& views) {
  const std::vector<double>& farads = device.cells[cell].capacitance_f;
  return *std::max_element(views.begin(), views.end(), [&](const View& a, const View& b) {
    return farads[a.setting.Bank(cell)] < farads[b.setting.Bank(cell)];
  });
}

void GuessResonance(DeviceState& state, int cell, const View& view) {
  Cell& values = state.device.cells[cell];
  const Cell nominal = values;
  Cell best = values;
  double least = std::numeric_limits<double>::infinity();
  const auto attempt = [&](double l_octaves, double r_octaves) {
    values.inductance_h = nominal.inductance_h * std::exp2(l_octaves);
    values.resistance_ohm = nominal.resistance_ohm * std::exp2(r_octaves);
    values.kappa0_a2_per_hz = nominal.kappa0_a2_per_hz * std::exp2(-r_octaves);
    // Of a resonance and its alias, which fit almost alike, the one nearer to nominal wins.
    const double cost = WhittleCost(state, view) * (1 + 0.1 * l_octaves * l_octaves);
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

DeviceState Guess(DeviceState state, const std::vector<View>& views, int threads, bool polish) {
  std::vector<std::vector<View>> alone(state.floors.size());
  for (const View& view : views) {
    if (view.Alone()) alone[view.channels[0]].push_back(view);
    // An ideal readout has no floor, but a little keeps a poor first model from being singular.
    for (Index i = 0; i < view.Size(); ++i) {
      double& floor = state.floors[view.channels[i]];
      if (floor == 0) floor = 1e-3 * view.measured.row(view.Row(i)).minCoeff();
    }
  }
  const DeviceState start = state;
  ParallelFor(std::ssize(alone), threads, [&](int64_t index) {
    const int cell = static_cast<int>(index);
    if (start.device.cells[cell].kappa0_a2_per_hz == 0) return;
    DeviceState own = start;
    if (alone[cell].empty()) {
      double sum = 0, count = 0;
      for (const View& view : views) {
        const auto found = std::find(view.channels.begin(), view.channels.end(), cell);
        if (found == view.channels.end() || view.setting.noise[cell] < 0.2 || count == 4) continue;
        sum += std::log(Loudness(start, view, found - view.channels.begin()));
        ++count;
      }
      if (count > 0) state.device.cells[cell].kappa0_a2_per_hz *= std::exp(sum / count);
      return;
    }
    const View& slowest = OfLargestBank(start.device, cell, alone[cell]);
    GuessFloor(own, cell, slowest);
    GuessBanks(own, cell, alone[cell]);
    GuessResonance(own, cell, slowest);
    state.floors[cell] = own.floors[cell];
    state.device.cells[cell] = own.device.cells[cell];
    if (!polish) return;
    JointProblem problem(own, alone[cell], {.iterations = 40, .threads = 1});
    problem.Solve();
    state.device.cells[cell] = problem.State().device.cells[cell];
  });
  return state;
}

}  // namespace

DeviceState FirstGuess(DeviceState state, const std::vector<View>& views, int threads) {
  return Guess(std::move(state), views, threads, true);
}

Device GuessForLock(Device device, const std::vector<View>& views, int threads) {
  constexpr double kSharpQ = 8;
  bool sharp = false;
  for (int cell = 0; cell < device.CellCount(); ++cell)
    sharp |=
        ResonanceOf(device, cell, static_cast<int>(device.cells[cell].capacitance_f.size()) - 1).q >
        kSharpQ;
  device.cells =
      Guess(DeviceState::Of(WithoutStrayLinks(device)), views, threads, sharp).device.cells;
  return device;
}

}  // namespace spu
