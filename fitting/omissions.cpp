#include "fitting/omissions.h"

#include "fitting/first_guess.h"
#include "fitting/goodness.h"
#include "fitting/scatter_tests.h"

namespace spu {
namespace {

using Kind = Parameter::Kind;

/// A false alarm costs only wider error bars, so this test is far keener than those of a misfit.
constexpr double kGainLevel = 2e-3;

double CostBeyondChance(JointProblem& problem) {
  double cost = problem.Cost();
  for (const View& view : problem.Views()) cost -= view.ChanceCost();
  return cost;
}

/// Moves the group's reference from its first channel to its middle one, whose gain is then as it
/// was in `before`. No reading changes.
void ReferToMiddleGain(const TiedGroup& group, const Device& before, Device& device,
                       JointOptions& options) {
  const auto change = [&](int cell) {
    return device.cells[cell].readout.gain / before.cells[cell].readout.gain;
  };
  std::vector<int> cells = group.cells;
  const auto level_is_known = [&](int cell) {
    return options.fixed.contains({Kind::kKappa0, cell});
  };
  if (cells.size() < 3 || std::any_of(cells.begin(), cells.end(), level_is_known)) return;
  std::stable_sort(cells.begin(), cells.end(), [&](int a, int b) { return change(a) < change(b); });
  const int middle = cells[cells.size() / 2];
  const double factor = change(middle);
  for (const int cell : cells) {
    device.cells[cell].readout.gain /= factor;
    device.cells[cell].kappa0_a2_per_hz *= factor * factor;
  }
  options.fixed.erase({Kind::kGain, group.cells[0]});
  options.fixed.insert({Kind::kGain, middle});
}

}  // namespace

std::unique_ptr<JointProblem> WithUnequalGains(JointProblem& problem) {
  const Device& device = problem.State().device;
  const std::vector<View>& views = problem.Views();
  JointOptions options = problem.Options();
  const auto is_gain = [](const Parameter& one) { return one.kind == Kind::kGain; };
  if (std::any_of(options.extras.begin(), options.extras.end(), is_gain)) return nullptr;
  const bool some_known = std::any_of(options.fixed.begin(), options.fixed.end(), is_gain);
  std::vector<TiedGroup> groups = TiedGroups(device, views);
  std::erase_if(groups, [](const TiedGroup& group) { return group.cells.size() < 2; });
  for (const TiedGroup& group : groups) {
    for (const int cell : group.cells) options.extras.push_back({Kind::kGain, cell});
    const auto known = [&](int cell) { return options.fixed.contains({Kind::kGain, cell}); };
    if (std::none_of(group.cells.begin(), group.cells.end(), known))
      options.fixed.insert({Kind::kGain, group.cells[0]});
  }
  if (groups.empty()) return nullptr;

  JointProblem trial(problem.State(), views, options);
  const auto added = static_cast<double>(trial.Free().size() - problem.Free().size());
  if (ChiSquaredTail(2 * (trial.PromisedDrop() - problem.PromisedDrop()), added) > kGainLevel)
    return nullptr;
  trial.Solve();
  // Any other misfit pulls at the gains too.
  if (CostBeyondChance(trial) > 0.2 * CostBeyondChance(problem) &&
      AnyFails(Judge(trial, ModelsOf(trial)).findings))
    return nullptr;
  BoardState state = trial.State();
  if (!some_known) {
    for (const TiedGroup& group : groups) ReferToMiddleGain(group, device, state.device, options);
  }
  auto solved = std::make_unique<JointProblem>(state, views, options);
  solved->Solve();
  return solved;
}

bool ColourCures(JointProblem& problem) {
  if (problem.State().device.noise_source || problem.Options().spice != nullptr) return false;
  const double beyond = CostBeyondChance(problem);
  const int threads = problem.Options().threads;
  for (const double pole : {0.7, 0.25}) {
    BoardState coloured = problem.State();
    for (double& floor : coloured.floors) floor = std::abs(floor);
    const double rate = coloured.device.sample_rate_hz;
    coloured.device.noise_source = NoiseSource{NoiseSource::Kind::kLfsr, rate, pole * rate};
    JointProblem trial(FirstGuess(coloured, problem.Views(), threads), problem.Views(),
                       {.extras = problem.Options().extras, .iterations = 12, .threads = threads});
    trial.Solve();
    if (problem.Cost() - trial.Cost() > std::max(30.0, 0.8 * beyond)) return true;
  }
  return false;
}

}  // namespace spu
