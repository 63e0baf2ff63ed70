#include "fitting/starts/restarts.h"

#include <algorithm>
#include <array>
#include <limits>
#include <map>
#include <set>

#include "fitting/data/spectra/model_spectra.h"
#include "fitting/device/gauge.h"

namespace spu {
namespace {

/// A dataset is far off if its cost is this many times what chance leaves.
constexpr double kFarOff = 1.5;
/// A trap pulls at its cells, and so at their other datasets. Those below this share of the worst
/// may have nothing else wrong with them, so they wait.
constexpr double kShareOfWorst = 0.25;
/// On a coupler's nominal resistance. The 0 keeps the resistance that was last found.
constexpr std::array kRestartFactors = {0.0, 2.5, 0.4};
/// A restart has left a trap if it takes away this share of the cost.
constexpr double kLeastGain = 0.1;
/// On a board that its model does not describe, no restart helps. So they end after this many fail.
constexpr int kMostFailures = 4;
/// A few datasets may leave their cells' scales open. This prior on each bank then keeps them.
constexpr double kBankSigma = 0.1;

/// The coupled datasets that may hold a trap, with the worst first.
std::vector<size_t> SuspectDatasets(const std::vector<SpectralDataset>& datasets,
                                    const std::vector<Term>& terms) {
  const auto excess = [&](size_t v) { return terms[v].cost / datasets[v].ExpectedCost(); };
  std::vector<size_t> suspects;
  for (size_t v = 0; v < datasets.size(); ++v) {
    if (!datasets[v].Alone() && excess(v) > kFarOff) suspects.push_back(v);
  }
  std::stable_sort(suspects.begin(), suspects.end(),
                   [&](size_t a, size_t b) { return excess(a) > excess(b); });
  while (!suspects.empty() && excess(suspects.back()) < kShareOfWorst * excess(suspects.front()))
    suspects.pop_back();
  return suspects;
}

/// Of a dataset's couplers, the one whose capacitance has moved most; -1 if it closes none.
int OddestCoupler(const SpectralDataset& dataset, const Device& fitted, const Device& guess) {
  int oddest = -1;
  double most = -1;
  for (const Parameter& parameter : ParametersOfCells(fitted, dataset.setting, dataset.Cells())) {
    if (parameter.kind != Parameter::Kind::kCouplerCapacitance) continue;
    const double moved =
        std::abs(std::log(parameter.Effective(fitted) / parameter.Effective(guess)));
    if (moved <= most) continue;
    most = moved;
    oddest = parameter.index;
  }
  return oddest;
}

/// The datasets that have no cells but those of `outer`.
std::vector<SpectralDataset> DatasetsWithin(const SpectralDataset& outer,
                                            const std::vector<SpectralDataset>& datasets) {
  const std::vector<int> cells = outer.Cells();
  const std::set<int> allowed(cells.begin(), cells.end());
  std::vector<SpectralDataset> within;
  for (const SpectralDataset& dataset : datasets) {
    const std::vector<int> own = dataset.Cells();
    if (std::all_of(own.begin(), own.end(), [&](int cell) { return allowed.contains(cell); }))
      within.push_back(dataset);
  }
  return within;
}

/// Restarts the couplers of suspect datasets. Only the datasets of a suspect's own cells are fitted
/// again, so a restart costs no more on a large board than on a small one.
class Restarter {
 public:
  Restarter(const Device& guess, const std::vector<SpectralDataset>& datasets,
            ProblemOptions options)
      : guess_(guess), datasets_(datasets), options_(std::move(options)) {}

  /// Returns whether it has moved `state` out of a trap.
  bool Mend(const SpectralDataset& suspect, DeviceState& state) {
    const int coupler = OddestCoupler(suspect, state.device, guess_);
    if (coupler < 0 || !MayTry(coupler)) return false;
    const std::vector<SpectralDataset> within = DatasetsWithin(suspect, datasets_);
    double trapped = 0;
    for (const SpectralDataset& dataset : within) trapped += WhittleCost(state.Lowered(), dataset);
    for (; MayTry(coupler); ++failures_) {
      const DeviceState start = Afresh(state, coupler, kRestartFactors.at(tries_[coupler]++));
      DeviceProblem problem(start, within, OptionsFor(within, start.device));
      problem.Solve();
      if (problem.Cost() < (1 - kLeastGain) * trapped) {
        state.device = problem.Raised().device;
        return true;
      }
    }
    return false;
  }

 private:
  bool MayTry(int coupler) {
    return failures_ < kMostFailures && tries_[coupler] < kRestartFactors.size();
  }

  DeviceState Afresh(DeviceState state, int index, double factor) const {
    Coupler& coupler = state.device.couplers[index];
    const double found_ohm = coupler.series_ohm;
    coupler = guess_.couplers[index];
    coupler.series_ohm = factor > 0 ? factor * coupler.series_ohm : found_ohm;
    // A wrong coupler may have driven its cells' losses to 0, from where no step leads back.
    for (const int cell : {coupler.a, coupler.b}) state.device.cells[cell] = guess_.cells[cell];
    return state;
  }

  ProblemOptions OptionsFor(const std::vector<SpectralDataset>& within, const Device& start) const {
    ProblemOptions options = options_;
    options.close_enough *=
        static_cast<double>(within.size()) / static_cast<double>(datasets_.size());
    for (const SpectralDataset& dataset : within) {
      for (const Parameter& parameter :
           ParametersOfCells(start, dataset.setting, dataset.Cells())) {
        if (parameter.kind == Parameter::Kind::kBank)
          options.priors[parameter] = {parameter.Own(start), kBankSigma};
      }
    }
    return options;
  }

  const Device& guess_;
  const std::vector<SpectralDataset>& datasets_;
  ProblemOptions options_;
  std::map<int, size_t> tries_;
  int failures_ = 0;
};

}  // namespace

DeviceState FitWithRestarts(const DeviceState& guess, const std::vector<SpectralDataset>& datasets,
                            int threads, double close_enough) {
  const ProblemOptions options{.iterations = 40, .threads = threads, .close_enough = close_enough};
  Restarter restarter(guess.device, datasets, options);
  DeviceState best = guess, start = guess;
  for (double to_beat = std::numeric_limits<double>::infinity();;) {
    DeviceProblem problem(start, datasets, options);
    problem.Solve();
    if (problem.Cost() > to_beat) return best;
    best = start = problem.Raised();
    const std::vector<size_t> suspects = SuspectDatasets(datasets, problem.Terms());
    bool mended = false;
    for (const size_t v : suspects) mended |= restarter.Mend(datasets[v], start);
    if (!mended) return best;
    to_beat = problem.Cost() - kLeastGain * problem.Terms()[suspects[0]].cost;
  }
}

}  // namespace spu
