#include "fitting/data/paths/simulated_record.h"

#include "fitting/core/least_squares.h"
#include "spu/base/parallel.h"
#include "spu/circuit/small_signal.h"
#include "spu/linalg/dense.h"
#include "spu/netlist/functions.h"

namespace spu {
namespace {

/// Derivatives hold while each value, and the model, has moved by less than this share.
constexpr double kSameSlopesWithin = 0.03;

/// Two values that act alike would seem to be told apart by the errors of their derivatives. So
/// where the columns before it make up a column to within those errors, it becomes just that.
Matrix WithoutFalseDirections(const Matrix& slopes, const Matrix& scatter, double relative_error) {
  // This is the square of the least ratio of a difference to its error.
  constexpr double kLeastRatio = 4;
  if (slopes.cols() == 0) return slopes;
  const Matrix products = Gram(slopes);
  Matrix errors = (relative_error * relative_error * products.diagonal()).asDiagonal();
  if (scatter.size() > 0) errors += Gram(scatter);
  Matrix mended = Matrix::Zero(slopes.rows(), slopes.cols());
  std::vector<int> kept;
  for (int k = 0; k < slopes.cols(); ++k) {
    Vector left = Vector::Unit(slopes.cols(), k);
    if (!kept.empty()) left(kept) = -Solve(products(kept, kept), products.col(k)(kept));
    const double ratio =
        left.dot(products.lazyProduct(left)) / (left.dot(errors.lazyProduct(left)) + 1e-300);
    mended.col(k) = -Product(mended, left);
    if (ratio <= kLeastRatio) continue;
    // What is kept loses the share of its square that is only error.
    mended.col(k) += std::sqrt(1 - 1 / ratio) * Product(slopes, left);
    kept.push_back(k);
  }
  return mended;
}

class PathDataset : public Dataset {
 public:
  PathDataset(const SimulatedRecord& record, const State& state, std::set<ParameterKey> free,
              bool for_start)
      : record_(record),
        free_(std::move(free)),
        for_start_(for_start),
        weights_(record.Weigh(state, for_start)),
        rows_(record.MissesAt(state).size()) {}

  std::vector<ParameterKey> DependsOn(const State& state) const override {
    // A value that has a prior must not lend it to a free one through the errors of derivatives.
    std::vector<ParameterKey> keys = record_.DependsOn(state);
    std::ranges::stable_partition(keys, [&](ParameterKey key) { return free_.contains(key); });
    return keys;
  }
  double ExpectedCost() const override { return static_cast<double>(rows_) / 2; }
  Residuals Check(const State& /*state*/, const Term& /*term*/) const override {
    return weights_.check;
  }

  std::optional<Term> Evaluate(const State& state, const std::vector<ParameterKey>& keys,
                               bool in_bands) const override {
    const Vector misses = weights_.whiten(record_.MissesAt(state));
    SimulatedRecord::Columns slopes = record_.SlopesAt(state, keys);
    for (Matrix* one : {&slopes.values, &slopes.scatter}) {
      if (one->size() > 0) *one = weights_.whiten(std::move(*one));
    }
    if (!misses.allFinite() || !slopes.values.allFinite()) return std::nullopt;
    if (!for_start_)
      slopes.values =
          WithoutFalseDirections(slopes.values, slopes.scatter, record_.ErrorOfSlopes());
    Term term = LeastSquaresTerm(misses, slopes.values, in_bands ? weights_.points : 0);
    term.misfit_share = weights_.misfit_share;
    return term;
  }

 private:
  const SimulatedRecord& record_;
  std::set<ParameterKey> free_;
  bool for_start_;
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
  // All are taken at one point, or their differences would mean nothing.
  bool hold = true;
  Vector change = Vector::Zero(misses_.size());
  for (const ParameterKey key : keys) {
    const auto slope = slopes_.find(key);
    if (hold &= slope != slopes_.end(); !hold) break;
    const double distance = (state.values.at(key) - slope->second.value) / slope->second.unit;
    hold = std::abs(distance) < kSameSlopesWithin;
    change += distance * slope->second.column;
  }
  if (hold && change.norm() < kSameSlopesWithin * Size()) return;
  slopes_.clear();
  std::vector<State> states = {state};
  std::vector<std::pair<ParameterKey, double>> distances;
  for (const ParameterKey key : keys)
    distances.emplace_back(key, Nudge(key, states.emplace_back(state)));
  const Columns models = Rough(states);
  for (Index i = 1; const auto& [key, distance] : distances) {
    const double value = state.values.at(key);
    slopes_[key] = {(models.values.col(i) - models.values.col(0)) / distance,
                    (models.scatter.col(i) - models.scatter.col(0)) / distance, value,
                    (states[i].values.at(key) - value) / distance};
    ++i;
  }
}

Vector SimulatedRecord::MissesAt(const State& state) const {
  const std::lock_guard lock(mutex_);
  const std::optional<Vector> change = ChangeTo(state.values);
  if (change && (change->isZero(0) || IsNear(*change))) return misses_ - *change;
  misses_ = Misses(state);
  simulated_at_ = state.values;
  return misses_;
}

SimulatedRecord::Columns SimulatedRecord::SlopesAt(const State& state,
                                                   const std::vector<ParameterKey>& keys) const {
  const std::lock_guard lock(mutex_);
  Differentiate(state, keys);
  const Index count = std::ssize(keys);
  Columns slopes{Matrix(misses_.size(), count),
                 Matrix(keys.empty() ? 0 : slopes_.at(keys[0]).scatter.size(), count)};
  for (Index i = 0; i < count; ++i) {
    slopes.values.col(i) = slopes_.at(keys[i]).column;
    slopes.scatter.col(i) = slopes_.at(keys[i]).scatter;
  }
  return slopes;
}

void SimulatedRecord::InBatches(
    const std::vector<SteppedCircuit>& circuits,
    const std::function<void(const std::vector<size_t>&, size_t)>& work) const {
  std::vector<std::vector<size_t>> batches;
  for (size_t i = 0; i < circuits.size(); ++i) {
    const auto own = std::ranges::find_if(batches, [&](const std::vector<size_t>& batch) {
      return batch.size() < Stepper::kMostLanes && circuits[batch[0]].IsLike(circuits[i]);
    });
    const bool after_first = i > 0 && circuits[0].IsLike(circuits[i]);
    (own != batches.end() ? *own : batches.emplace_back(after_first ? 1 : 0, 0)).push_back(i);
  }
  ParallelFor(std::ssize(batches), data.threads,
              [&](int64_t b) { work(batches[b], b > 0 && batches[b][0] == 0 ? 1 : 0); });
}

WeighedPaths::WeighedPaths(const SimulatedRecords& records, const Setup& setup, bool for_start)
    : records_(records), for_start_(for_start) {
  for (const Unknown& one : setup.unknowns) {
    if (one.role == Unknown::Role::kFree) free_.insert(one.key);
  }
}

Recorded::Pass WeighedPaths::Look(State& state) {
  Pass pass;
  expected_cost_ = 0;
  for (const auto& record : records_)
    expected_cost_ +=
        pass.datasets
            .emplace_back(std::make_shared<PathDataset>(*record, state, free_, for_start_))
            ->ExpectedCost();
  return pass;
}

bool WeighedPaths::Settled(Problem& solved, State& /*next*/) {
  // The weights were right if the solve has taken no more than this share off the residuals.
  constexpr double kSettledShare = 0.01;
  return solved.Gain() < 1 + kSettledShare * expected_cost_;
}

}  // namespace spu
