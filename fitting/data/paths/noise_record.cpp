#include "fitting/data/paths/noise_record.h"

#include "fitting/data/spectra/spectral_dataset.h"
#include "spu/base/indices.h"
#include "spu/base/parallel.h"
#include "spu/base/units.h"
#include "spu/engine/normals.h"
#include "spu/engine/step_choice.h"
#include "spu/linalg/dense.h"

namespace spu {
namespace {

/// The noise of a fit's simulations. It is not that of any seed that a user is likely to give.
constexpr uint64_t kSeedOfFits = 0x5eed0f17;
/// With up to so many channels, the regression has more lags, and products of two of them.
constexpr Index kFewChannels = 2;
/// Two paths may part at a barrier for any difference, so a difference must stand well above that.
constexpr double kStepOfNoisyDifferences = 0.02;

ParameterKey OffsetKey(int record, Index channel) {
  return OwnKey(OwnKind::kStart, record, channel);
}

Matrix RootOf(Matrix covariance, const std::string& source) {
  covariance.diagonal() *= 1 + 1e-12;
  const std::optional<Matrix> root = Cholesky(covariance);
  if (!root)
    Refuse(
        "{}: a channel is silent, or has too few levels for the fit of a circuit that is not "
        "linear",
        source);
  return *root;
}

}  // namespace

/// Adds up the products of the rows of a path that comes in blocks.
class RegressedRecord::Sums {
 public:
  explicit Sums(const RegressedRecord& record)
      : record_(record),
        waiting_(record.data.volts.rows(), kWaiting),
        sum_(Matrix::Zero(record.regressors_ + waiting_.rows(),
                          record.regressors_ + waiting_.rows())) {}

  /// A block without columns breaks the path.
  void Add(const Matrix& volts) {
    if (volts.cols() == 0 || filled_ + volts.cols() > kWaiting) Flush();
    if (volts.cols() == 0) filled_ = 0;
    waiting_.middleCols(std::exchange(filled_, filled_ + volts.cols()), volts.cols()) = volts;
  }
  Matrix Mean() {
    Flush();
    return sum_ / static_cast<double>(count_);
  }

 private:
  static constexpr Index kWaiting = 2 * Feed::kBlock;

  void Flush() {
    const Index lags = record_.lags_;
    if (filled_ <= lags) return;
    sum_ += Gram(record_.Rows(waiting_.leftCols(filled_)));
    count_ += filled_ - lags;
    waiting_.leftCols(lags) = waiting_.middleCols(filled_ - lags, lags).eval();
    filled_ = lags;
  }

  const RegressedRecord& record_;
  Matrix waiting_, sum_;
  Index filled_ = 0, count_ = 0;
};

RegressedRecord::RegressedRecord(Waveforms recorded) : SimulatedRecord(std::move(recorded)) {
  constexpr Index kLeastSamples = 4096, kBlock = Feed::kBlock;
  // The simulation adds the inverse of this to the data's variance.
  constexpr int64_t kSimulatedForEach = 6, kMostSimulatedValues = 1 << 24,
                    kForDifferences = 1 << 17;
  const Index channels = data.volts.rows(), samples = data.volts.cols();
  if (samples < kLeastSamples)
    Refuse("{}: has {} samples, and the fit of a circuit that is not linear needs {} of its noise",
           data.source, samples, kLeastSamples);
  lags_ = channels <= kFewChannels ? 6 : 2;
  regressors_ = 1 + channels * (lags_ + (channels <= kFewChannels ? 5 : 2));
  long_samples_ = std::clamp<int64_t>(kSimulatedForEach * samples, kForDifferences,
                                      std::max(2 * samples, kMostSimulatedValues / channels));
  short_samples_ = kForDifferences;
  means_ = data.volts.rowwise().mean();
  sizes_ = (data.volts.colwise() - means_).rowwise().norm().array() /
               std::sqrt(static_cast<double>(samples)) +
           1e-300;
  Sums sums(*this);
  for (Index first = 0; first < samples; first += kBlock)
    sums.Add(data.volts.middleCols(first, std::min(kBlock, samples - first)));
  const Matrix products = sums.Mean(), crossed = products.topRightCorner(regressors_, channels);
  regressor_root_ = RootOf(products.topLeftCorner(regressors_, regressors_), data.source);
  coefficients_ = Solve(products.topLeftCorner(regressors_, regressors_), crossed);
  residual_root_ = RootOf(products.bottomRightCorner(channels, channels) -
                              Product(Matrix(crossed.transpose()), coefficients_),
                          data.source);
  WeighStatistics();
}

Matrix RegressedRecord::Rows(const Matrix& volts) const {
  const Eigen::ArrayXXd scaled =
      (sizes_.cwiseInverse().asDiagonal() * (volts.colwise() - means_)).transpose();
  const Index count = scaled.rows() - lags_, channels = scaled.cols();
  Matrix rows(count, regressors_ + channels);
  Index column = 0;
  rows.col(column++).setOnes();
  for (Index i = 0; i < channels; ++i) {
    const auto before = [&](Index lag) { return scaled.col(i).segment(lags_ - lag, count); };
    for (Index lag = 1; lag <= lags_; ++lag) rows.col(column++) = before(lag);
    rows.col(column++) = before(1).square();
    rows.col(column++) = before(1).cube();
    if (channels > kFewChannels) continue;
    rows.col(column++) = before(1).square() * before(2);
    rows.col(column++) = before(1) * before(2).square();
    rows.col(column++) = before(2).cube();
  }
  rows.rightCols(channels) = scaled.bottomRows(count);
  return rows;
}

Vector RegressedRecord::Statistics(const Matrix& products) const {
  const Index channels = data.volts.rows();
  const Matrix crossed = products.topRightCorner(regressors_, channels),
               own = Solve(products.topLeftCorner(regressors_, regressors_), crossed),
               unmixing = Inverse(residual_root_);
  const Matrix moved = ProductTransposed(
                   Product(Matrix(regressor_root_.transpose()), Matrix(own - coefficients_)),
                   unmixing),
               spread = Congruence(unmixing, Matrix(products.bottomRightCorner(channels, channels) -
                                                    Product(Matrix(crossed.transpose()), own)));
  Vector statistics(moved.size() + channels * (channels + 1) / 2);
  statistics.head(moved.size()) = moved.reshaped();
  for (Index i = 0, k = moved.size(); i < channels; ++i) {
    // A variance is nearer to a straight line in its logarithm.
    for (Index j = 0; j <= i; ++j)
      statistics[k++] = i == j ? std::log(spread(i, i)) / std::numbers::sqrt2
                               : spread(i, j) / std::sqrt(spread(i, i) * spread(j, j));
  }
  return statistics;
}

/// Their covariance is that of their sums over blocks of the data, which assumes no model.
void RegressedRecord::WeighStatistics() {
  constexpr Index kBlocksForEach = 48, kShortestBlock = 16;
  const Index channels = data.volts.rows(), samples = data.volts.cols() - lags_,
              count = regressors_ * channels + channels * (channels + 1) / 2,
              length = std::max(kShortestBlock, samples / (kBlocksForEach * count)),
              blocks = samples / length;
  const Matrix unmixing = Inverse(residual_root_), to_unit = Inverse(regressor_root_);
  Matrix sums(blocks, count);
  for (Index b = 0; b < blocks; ++b) {
    const Matrix rows = Rows(data.volts.middleCols(b * length, length + lags_)),
                 given = rows.leftCols(regressors_);
    const Matrix residuals = ProductTransposed(
                     Matrix(rows.rightCols(channels) - Product(given, coefficients_)), unmixing),
                 spread = Gram(residuals);
    sums.row(b).head(regressors_ * channels) =
        Product(to_unit, Product(Matrix(given.transpose()), residuals)).reshaped();
    for (Index i = 0, k = regressors_ * channels; i < channels; ++i) {
      for (Index j = 0; j <= i; ++j)
        sums(b, k++) = i == j ? (spread(i, i) - static_cast<double>(length)) / std::numbers::sqrt2
                              : spread(i, j);
    }
  }
  Matrix covariance = Gram(sums) / static_cast<double>(blocks * length * samples);
  // What few blocks tell of the correlations is mostly chance.
  const Vector variances = covariance.diagonal();
  covariance *= static_cast<double>(blocks) / static_cast<double>(blocks + 2 * count);
  covariance.diagonal() = variances;
  whitening_ = Inverse(RootOf(covariance, data.source));
}

std::unique_ptr<SimulatedRecord> RegressedRecord::ForStart() const {
  constexpr Index kSamples = 1 << 16;
  Waveforms some = data;
  some.volts = data.volts.leftCols(std::min(kSamples, data.volts.cols()));
  auto record = std::make_unique<RegressedRecord>(std::move(some));
  record->long_samples_ = 2 * kSamples;
  record->short_samples_ = kSamples / 4;
  return record;
}

std::vector<Unknown> RegressedRecord::OwnUnknowns() const {
  constexpr double kWidthOfOffset = 30;
  const Index channels = data.volts.rows();
  std::vector<Unknown> own;
  for (Index i = 0; i < channels; ++i)
    own.push_back({FloorKey(static_cast<int>(data.number * channels + i)), 0, Scaling::kLinear,
                   std::pow(sizes_[i] * residual_root_.row(i).norm(), 2)});
  for (Index i = 0; i < channels; ++i)
    own.push_back({OffsetKey(data.number, i), 0, Scaling::kLinear, sizes_[i], kWidthOfOffset});
  return own;
}

Model RegressedRecord::ModelAt(const State& state) const {
  Model model = state.system->At(state.values, data.condition);
  std::erase_if(model.sources, [&](const Source& one) { return PositionOf(heard_, one.name) < 0; });
  return model;
}

void RegressedRecord::Prepare(const State& state) {
  // The coefficients are known to about one over the root of the number of samples, and a step
  // moves them several times less than it does a path.
  const double accuracy =
      std::clamp(3 / std::sqrt(static_cast<double>(data.volts.cols())), 1e-3, 2e-2);
  SimulatedRecord::Prepare(state);
  int no_drive = -1;
  const Model model = WithoutFaintSources(state.system->At(state.values, data.condition), no_drive);
  heard_.clear();
  for (const Source& source : model.sources) heard_.push_back(source.name);
  Stimulus stimulus{{kSeedOfFits}};
  if (data.chips) stimulus.chips = data.chips(0);
  const StepChoice choice = ChooseSteps(model, stimulus, accuracy);
  steps_ = choice.integrator.steps_per_sample;
  run_up_ = choice.run_up;
  rough_steps_ = data.chips ? steps_ : (steps_ + 1) / 2;
}

void RegressedRecord::Play(const std::vector<Path>& paths, int64_t samples, int steps,
                           const std::function<void(size_t, const Matrix&)>& sink) const {
  const Index channels = data.volts.rows();
  const std::vector<Unknown> own = OwnUnknowns();
  std::vector<const SteppedCircuit*> circuits;
  std::vector<Feed> feeds;
  const auto key = [&](Purpose purpose, const Path& path) {
    return StreamKey{kSeedOfFits + data.number, purpose, path.stream};
  };
  for (const Path& path : paths) {
    circuits.push_back(path.circuit);
    feeds.emplace_back(*path.model,
                       Stimulus{key(Purpose::kDenseNoise, path),
                                data.chips ? std::optional(data.chips(path.stream)) : std::nullopt},
                       steps);
  }
  Stepper stepper(circuits, kNewtonTolerance);
  // Paths that share their noise are looked at this often. One that has taken another way at a
  // barrier is put back beside the first, or its difference from that would be all noise.
  constexpr double kParted = 0.4;
  const Index between_looks = channels > kFewChannels ? 16 : 32;
  const bool share_noise = paths.size() > 1 && paths[1].stream == paths[0].stream;
  const Index block = share_noise ? between_looks : Feed::kBlock;
  Matrix normals(channels, block);
  for (int64_t first = -run_up_; first < samples; first += block) {
    std::vector<const Matrix*> sources;
    for (Feed& feed : feeds) sources.push_back(&feed.Next(block));
    std::vector<Matrix> blocks = stepper.Run(sources, steps);
    for (size_t lane = 0; lane < paths.size() && first >= 0; ++lane) {
      if (lane == 0 || !share_noise)
        FillNormals(key(Purpose::kReadout, paths[lane]), first,
                    std::span(normals.data(), normals.size()));
      const State& state = *paths[lane].state;
      for (Index i = 0; i < channels; ++i)
        blocks[lane].row(i).array() +=
            std::sqrt(std::max(0.0, state.ValueOr(own[i].key, 0))) * normals.row(i).array() +
            state.ValueOr(own[channels + i].key, 0);
      sink(lane, blocks[lane]);
    }
    for (size_t lane = 1; lane < paths.size() && share_noise; ++lane) {
      if (((blocks[lane] - blocks[0]).rightCols(1).cwiseAbs() - kParted * sizes_).maxCoeff() < 0)
        continue;
      stepper.Rejoin(lane);
      sink(lane, Matrix(channels, 0));
    }
  }
}

State RegressedRecord::Mirrored(State state) const {
  const std::vector<Unknown> own = OwnUnknowns();
  for (Index i = 0; i < data.volts.rows(); ++i)
    state.values[own[i].key] = std::abs(state.values[own[i].key]);
  return state;
}

Vector RegressedRecord::Misses(const State& state) const {
  const Model model = ModelAt(state);
  const SteppedCircuit circuit(model, 1 / (model.sample_rate_hz * steps_), -1);
  // Noise may ask for a floor a little below 0, which is taken to do the opposite of one above.
  const State mirrored = Mirrored(state);
  const Vector beyond = mirrored.values == state.values
                            ? Vector::Zero(whitening_.rows()).eval()
                            : Vector(Rough({state, mirrored}).values * Eigen::Vector2d(-1, 1));
  // The number of batches does not depend on the threads, so that the result does not.
  constexpr int64_t kRunUpsInPath = 8, kMostBatches = 4;
  const auto lanes = static_cast<int64_t>(Stepper::kMostLanes),
             batches = std::clamp<int64_t>(long_samples_ / (lanes * kRunUpsInPath * run_up_), 1,
                                           kMostBatches);
  std::vector sums(batches * lanes, Sums(*this));
  ParallelFor(batches, data.threads, [&](int64_t batch) {
    std::vector<Path> paths;
    for (int64_t lane = 0; lane < lanes; ++lane)
      paths.push_back({&state, &model, &circuit, static_cast<uint64_t>(batch * lanes + lane)});
    Play(paths, long_samples_ / std::ssize(sums), steps_,
         [&](size_t lane, const Matrix& volts) { sums[batch * lanes + lane].Add(volts); });
  });
  Matrix mean = 0 * sums[0].Mean();
  for (Sums& one : sums) mean += one.Mean() / static_cast<double>(sums.size());
  return beyond - Statistics(mean);
}

SimulatedRecord::Columns RegressedRecord::Rough(const std::vector<State>& states) const {
  std::vector<Model> models;
  std::vector<SteppedCircuit> circuits;
  for (const State& state : states) {
    const Model& model = models.emplace_back(ModelAt(state));
    circuits.emplace_back(model, 1 / (model.sample_rate_hz * rough_steps_), -1);
  }
  Columns statistics{Matrix(whitening_.rows(), states.size()),
                     Matrix(whitening_.rows(), states.size())};
  InBatches(circuits, [&](const std::vector<size_t>& batch, size_t first_new) {
    std::vector<Path> paths;
    for (const size_t i : batch) paths.push_back({&states[i], &models[i], &circuits[i], 0});
    std::vector sums(paths.size(), Sums(*this));
    std::vector<Matrix> halfway(paths.size());
    std::vector<int64_t> played(paths.size());
    Play(paths, short_samples_, rough_steps_, [&](size_t lane, const Matrix& volts) {
      sums[lane].Add(volts);
      if (played[lane] += volts.cols(); 2 * played[lane] == short_samples_)
        halfway[lane] = sums[lane].Mean();
    });
    for (size_t lane = first_new; lane < batch.size(); ++lane) {
      const auto own = static_cast<Index>(batch[lane]);
      statistics.values.col(own) = Statistics(sums[lane].Mean());
      statistics.scatter.col(own) = Statistics(halfway[lane]) - statistics.values.col(own);
    }
  });
  return statistics;
}

double RegressedRecord::ErrorOfSlopes() const { return kStepOfNoisyDifferences / 4; }

double RegressedRecord::Nudge(ParameterKey key, State& state) const {
  // A flaw that is absent does little even at its usual size.
  constexpr double kStep = kStepOfNoisyDifferences, kStepFromZero = 0.15, kStepOfFlaw = 1;
  for (const Unknown& own : OwnUnknowns()) {
    if (own.key != key) continue;
    // A floor below 0 is played as none.
    double& value = state.values.at(key);
    value = (key > OffsetKey(0, 0) ? std::max(0.0, value) : value) + kStep * own.unit;
    return kStep * own.unit;
  }
  Values moved = state.values;
  const bool is_seed = std::abs(state.system->Nudge(key, kStep, moved)) > 10 * kStep;
  return state.system->Nudge(key,
                             is_seed                     ? kStepOfFlaw
                             : state.values.at(key) == 0 ? kStepFromZero
                                                         : kStep,
                             state.values);
}

bool RegressedRecord::IsNear(const Vector& change) const {
  constexpr double kNearSigmas = 6;
  return whitening_.lazyProduct(change).norm() < kNearSigmas;
}

double RegressedRecord::Louder(const State& state) const {
  const Index channels = data.volts.rows();
  const Vector statistics = Rough({state}).values;
  double sum = 0;
  for (Index i = 0; i < channels; ++i) sum += statistics[regressors_ * channels + i * (i + 3) / 2];
  return std::exp(-sum / static_cast<double>(channels) / std::numbers::sqrt2);
}

PathWeights RegressedRecord::Weigh(const State& state, bool white) const {
  const auto samples = static_cast<double>(data.volts.cols()),
             count = static_cast<double>(whitening_.rows());
  const Matrix whitening = whitening_ / std::sqrt(1 + samples / static_cast<double>(long_samples_));
  const double squares = Product(whitening, MissesAt(state)).squaredNorm(),
               chance = ChiSquaredTail(squares, count);
  // A misfit is held against the part of a sample that those before it do not foretell.
  const double share = std::sqrt(std::max(0.0, squares - count) / samples),
               beyond = !white && chance < policy::kFalseDisagreement ? squares / count : 1;
  Residuals check{.negligible = policy::kNegligibleResponseMisfit};
  check.channels.push_back(
      {{},
       {{finding::kMisfit,
         data.source,
         fmt::format(
             "the samples follow each other in another way than the model's, by {} of their noise",
             FormatPercent(std::min(share, 1.0))),
         "a part that the netlist lacks, or an element that bends in another way",
         {},
         share},
        chance,
        share}});
  return {[=](const Matrix& columns) {
            return Matrix(Product(whitening, columns) / std::sqrt(beyond));
          },
          check, 1 - 1 / beyond, whitening.rows()};
}

Matrix RegressedRecord::Played(const State& state, const std::vector<Output>& more) const {
  constexpr Index kMostSamples = 1 << 19;
  Model model = ModelAt(state);
  model.outputs.insert(model.outputs.end(), more.begin(), more.end());
  const SteppedCircuit circuit(model, 1 / (model.sample_rate_hz * steps_), -1);
  Matrix path(circuit.outputs,
              std::min(kMostSamples, 2 * data.volts.cols()) / Feed::kBlock * Feed::kBlock);
  Index done = 0;
  Play({{&state, &model, &circuit, 0}}, path.cols(), steps_,
       [&](size_t /*lane*/, const Matrix& volts) {
         path.middleCols(std::exchange(done, done + volts.cols()), volts.cols()) = volts;
       });
  return path;
}

}  // namespace spu
