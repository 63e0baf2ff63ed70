#include "fitting/data/paths/simulated_record.h"

#include "fitting/core/least_squares.h"
#include "spu/circuit/small_signal.h"
#include "spu/netlist/functions.h"

namespace spu {
namespace {

/// A derivative holds while its own value has moved by less than this distance, and so has each
/// other.
constexpr double kSameSlopesWithin = 0.03;

class PathDataset : public Dataset {
 public:
  PathDataset(const SimulatedRecord& record, const State& state, bool white)
      : record_(record),
        weights_(record.Weigh(state, white)),
        rows_(record.Linearized(state, {}).rows()) {}

  std::vector<ParameterKey> DependsOn(const State& state) const override {
    return record_.DependsOn(state);
  }
  double ExpectedCost() const override { return static_cast<double>(rows_) / 2; }
  Residuals Check(const State& /*state*/, const Term& /*term*/) const override {
    return weights_.check;
  }

  std::optional<Term> Evaluate(const State& state, const std::vector<ParameterKey>& keys,
                               bool in_bands) const override {
    const Matrix columns = weights_.whiten(record_.Linearized(state, keys));
    if (!columns.allFinite()) return std::nullopt;
    Term term = LeastSquaresTerm(columns.col(0), columns.rightCols(columns.cols() - 1),
                                 in_bands ? weights_.points : 0);
    term.misfit_share = weights_.misfit_share;
    return term;
  }

 private:
  const SimulatedRecord& record_;
  PathWeights weights_;
  Index rows_;
};

}  // namespace

void SimulatedRecord::Prepare(const State& /*state*/) {
  simulated_at_.clear();
  slopes_.clear();
}

std::vector<ParameterKey> SimulatedRecord::DependsOn(const State& state) const {
  Model model = ModelAt(state);
  // The channels' delays are not simulated.
  for (Output& output : model.outputs) output.delay_s = 0;
  const std::vector<ParameterKey> of_tangent = state.system->KeysOf(model);
  std::set<ParameterKey> keys(of_tangent.begin(), of_tangent.end());
  for (size_t i = 0; model.curves != nullptr && i < model.curves->size(); ++i)
    keys.merge(KeysIn((*model.curves)[i].formula.value()));
  for (const Unknown& own : OwnUnknowns()) keys.insert(own.key);
  return {keys.begin(), keys.end()};
}

std::optional<Vector> SimulatedRecord::ChangeTo(const Values& values) const {
  if (simulated_at_.empty()) return std::nullopt;
  Vector change = Vector::Zero(misses_.size());
  for (const auto& [key, value] : values) {
    const auto before = simulated_at_.find(key);
    if (before == simulated_at_.end() || before->second == value) continue;
    const auto slope = slopes_.find(key);
    const bool holds =
        slope != slopes_.end() &&
        std::abs(value - before->second) < kSameSlopesWithin * std::abs(slope->second.unit);
    if (holds) change += (value - before->second) / slope->second.unit * slope->second.column;
    // A flaw that is absent has a seed while its derivative is taken, which is too small to matter.
    const bool seeded = (value == 0 || before->second == 0) &&
                        (slope == slopes_.end() || slope->second.value == value + before->second);
    if (!holds && !seeded) return std::nullopt;
  }
  return change;
}

void SimulatedRecord::Differentiate(const State& state,
                                    const std::vector<ParameterKey>& keys) const {
  if (std::ranges::any_of(keys, [&](ParameterKey key) {
        const auto slope = slopes_.find(key);
        return slope != slopes_.end() && std::abs(state.values.at(key) - slope->second.value) >
                                             kSameSlopesWithin * std::abs(slope->second.unit);
      }))
    slopes_.clear();
  std::vector<State> states = {state};
  std::vector<std::pair<ParameterKey, double>> distances;
  for (const ParameterKey key : keys) {
    if (!slopes_.contains(key)) distances.emplace_back(key, Nudge(key, states.emplace_back(state)));
  }
  if (distances.empty()) return;
  const Matrix models = Rough(states);
  for (Index i = 1; const auto& [key, distance] : distances) {
    const double value = state.values.at(key);
    slopes_[key] = {(models.col(i) - models.col(0)) / distance, value,
                    (states[i].values.at(key) - value) / distance};
    ++i;
  }
}

Matrix SimulatedRecord::Linearized(const State& state,
                                   const std::vector<ParameterKey>& keys) const {
  const std::lock_guard lock(mutex_);
  std::optional<Vector> change = ChangeTo(state.values);
  if (!change || !(change->isZero(0) || IsNear(*change))) {
    misses_ = Misses(state);
    simulated_at_ = state.values;
    change = Vector::Zero(misses_.size());
  }
  Matrix columns(misses_.size(), 1 + keys.size());
  columns.col(0) = misses_ - *change;
  Differentiate(state, keys);
  for (Index i = 1; i < columns.cols(); ++i) columns.col(i) = slopes_.at(keys[i - 1]).column;
  return columns;
}

std::vector<std::vector<size_t>> SimulatedRecord::Batches(
    const std::vector<SteppedCircuit>& circuits) {
  std::vector<std::vector<size_t>> batches;
  for (size_t i = 0; i < circuits.size(); ++i) {
    const auto own = std::ranges::find_if(batches, [&](const std::vector<size_t>& batch) {
      return batch.size() < Stepper::kMostLanes && circuits[batch[0]].IsLike(circuits[i]);
    });
    (own != batches.end() ? *own : batches.emplace_back()).push_back(i);
  }
  return batches;
}

Recorded::Pass WeighedPaths::Look(State& state) {
  Pass pass;
  expected_cost_ = 0;
  for (const auto& record : records_)
    expected_cost_ +=
        pass.datasets.emplace_back(std::make_shared<PathDataset>(*record, state, white_))
            ->ExpectedCost();
  return pass;
}

bool WeighedPaths::Settled(Problem& solved, State& /*next*/) {
  // The weights were right if the solve has taken no more than this share off the residuals.
  constexpr double kSettledShare = 0.01;
  return solved.Gain() < 1 + kSettledShare * expected_cost_;
}

}  // namespace spu
