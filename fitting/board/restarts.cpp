#include "fitting/board/restarts.h"

#include <algorithm>
#include <array>
#include <limits>
#include <map>
#include <set>

#include "fitting/likelihood/joint_problem.h"

namespace spu {
namespace {

/// A view is far off if its cost is this many times what chance leaves.
constexpr double kFarOff = 1.5;
/// A trap pulls at its cells, and so at their other views. Those below this share of the worst may
/// have nothing else wrong with them, so they wait.
constexpr double kShareOfWorst = 0.25;
/// On a coupler's nominal resistance. The 0 keeps the resistance that was last found.
constexpr std::array kRestartFactors = {0.0, 2.5, 0.4};
/// A restart has left a trap if it takes away this share of the cost.
constexpr double kLeastGain = 0.1;
/// On a board that its model does not describe, no restart helps. So they end after this many fail.
constexpr int kMostFailures = 4;
/// A few views may leave their cells' scales open. This prior on each bank then keeps them.
constexpr double kBankSigma = 0.1;

/// The coupled views that may hold a trap, with the worst first.
std::vector<size_t> SuspectViews(const std::vector<View>& views, const std::vector<Term>& terms) {
  const auto excess = [&](size_t v) { return terms[v].cost / views[v].ExpectedCost(); };
  std::vector<size_t> suspects;
  for (size_t v = 0; v < views.size(); ++v) {
    if (!views[v].Alone() && excess(v) > kFarOff) suspects.push_back(v);
  }
  std::stable_sort(suspects.begin(), suspects.end(),
                   [&](size_t a, size_t b) { return excess(a) > excess(b); });
  while (!suspects.empty() && excess(suspects.back()) < kShareOfWorst * excess(suspects.front()))
    suspects.pop_back();
  return suspects;
}

/// Of a view's couplers, the one whose capacitance has moved most; -1 if it closes none.
int OddestCoupler(const View& view, const Device& fitted, const Device& guess) {
  int oddest = -1;
  double most = -1;
  for (const Parameter& parameter : ParametersOf(fitted, view, {})) {
    if (parameter.kind != Parameter::Kind::kCouplerCapacitance) continue;
    const double moved =
        std::abs(std::log(parameter.Effective(fitted) / parameter.Effective(guess)));
    if (moved <= most) continue;
    most = moved;
    oddest = parameter.index;
  }
  return oddest;
}

/// The views that have no cells but those of `outer`.
std::vector<View> ViewsWithin(const View& outer, const std::vector<View>& views) {
  const std::vector<int> cells = outer.Cells();
  const std::set<int> allowed(cells.begin(), cells.end());
  std::vector<View> within;
  for (const View& view : views) {
    const std::vector<int> own = view.Cells();
    if (std::all_of(own.begin(), own.end(), [&](int cell) { return allowed.contains(cell); }))
      within.push_back(view);
  }
  return within;
}

/// Restarts the couplers of suspect views. Only the views of a suspect's own cells are fitted
/// again, so a restart costs no more on a large board than on a small one.
class Restarter {
 public:
  Restarter(const Device& guess, const std::vector<View>& views, JointOptions options)
      : guess_(guess), views_(views), options_(std::move(options)) {}

  /// Returns whether it has moved `state` out of a trap.
  bool Mend(const View& suspect, DeviceState& state) {
    const int coupler = OddestCoupler(suspect, state.device, guess_);
    if (coupler < 0 || !MayTry(coupler)) return false;
    const std::vector<View> within = ViewsWithin(suspect, views_);
    double trapped = 0;
    for (const View& view : within) trapped += WhittleCost(state, view);
    for (; MayTry(coupler); ++failures_) {
      const DeviceState start = Afresh(state, coupler, kRestartFactors.at(tries_[coupler]++));
      JointProblem problem(start, within, OptionsFor(within, start.device));
      problem.Solve();
      if (problem.Cost() < (1 - kLeastGain) * trapped) {
        state.device = problem.State().device;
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

  JointOptions OptionsFor(const std::vector<View>& within, const Device& start) const {
    JointOptions options = options_;
    options.close_enough *= static_cast<double>(within.size()) / static_cast<double>(views_.size());
    for (const View& view : within) {
      for (const Parameter& parameter : ParametersOf(start, view, {})) {
        if (parameter.kind == Parameter::Kind::kBank)
          options.priors[parameter] = {parameter.Own(start), kBankSigma};
      }
    }
    return options;
  }

  const Device& guess_;
  const std::vector<View>& views_;
  JointOptions options_;
  std::map<int, size_t> tries_;
  int failures_ = 0;
};

}  // namespace

DeviceState FitWithRestarts(const DeviceState& guess, const std::vector<View>& views, int threads,
                            double close_enough) {
  const JointOptions options{.iterations = 40, .threads = threads, .close_enough = close_enough};
  Restarter restarter(guess.device, views, options);
  DeviceState best = guess, start = guess;
  for (double to_beat = std::numeric_limits<double>::infinity();;) {
    JointProblem problem(start, views, options);
    problem.Solve();
    if (problem.Cost() > to_beat) return best;
    best = start = problem.State();
    const std::vector<size_t> suspects = SuspectViews(views, problem.Terms());
    bool mended = false;
    for (const size_t v : suspects) mended |= restarter.Mend(views[v], start);
    if (!mended) return best;
    to_beat = problem.Cost() - kLeastGain * problem.Terms()[suspects[0]].cost;
  }
}

}  // namespace spu
