#include "fitting/data/paths/driven_record.h"

#include "fitting/data/traces/driven_model.h"
#include "fitting/data/traces/trace_goodness.h"
#include "spu/engine/step_choice.h"
#include "spu/linalg/dense.h"
#include "spu/linalg/projection.h"
#include "spu/signal/resample.h"

namespace spu {
namespace {

/// A path is held to the data for so many samples, to find the state that it starts in. They are
/// not fitted.
constexpr Index kToFindState = 64;
/// Differences need this much more of Newton's method than a simulation does.
constexpr double kToleranceOfDifferences = 1e-5;
constexpr double kStepOfDifferences = 1e-6;

/// The steady gain of a Kalman filter for the circuit's tangent, as if all its sources were noise.
Matrix ObserverGain(const SteppedCircuit& circuit, int steps) {
  // The readout's noise is taken to be a share of what those sources make in a few samples.
  constexpr int kFewSamples = 3, kRounds = 40;
  constexpr double kNoiseShare = 0.3;
  const Index states = circuit.states, all = states + circuit.sources;
  if (states == 0) return Matrix(0, circuit.outputs);
  Matrix step = Matrix::Identity(all, all), before = step;
  step.topRows(states) = circuit.Transition();
  for (int k = 1; k < steps; ++k) before = Product(step, before);
  const Matrix next = Product(circuit.Transition(), before),
               read =
                   Product(Matrix(circuit.matrix.bottomLeftCorner(circuit.outputs, all)), before);
  Matrix spread = Matrix::Identity(all, all), gain;
  spread.topLeftCorner(states, states).setZero();
  Vector floors;
  for (int round = 0; round < kRounds; ++round) {
    Matrix seen = Congruence(read, spread), kept = Congruence(next, spread);
    if (round == kFewSamples)
      floors = kNoiseShare * (seen.diagonal().array() + 1e-6 * seen.diagonal().maxCoeff() + 1e-300);
    if (round >= kFewSamples) {
      seen.diagonal() += floors;
      gain = Solve(seen, ProductTransposed(Product(read, spread), next)).transpose();
      kept -= Congruence(gain, seen);
    }
    spread.topLeftCorner(states, states) = Symmetrized(kept);
  }
  return gain;
}

}  // namespace

DrivenRecord::DrivenRecord(Waveforms recorded, const Allowances& allowances)
    : SimulatedRecord(std::move(recorded)) {
  constexpr double kStepOfClock = 1e-4;
  if (data.locked) {
    own_ = {{OwnKey(OwnKind::kStart, data.number, 0), 0, Scaling::kLinear, 1},
            {OwnKey(OwnKind::kStart, data.number, 1), 0, Scaling::kLinear, kStepOfClock}};
  } else {
    own_ = {LinearFlaw(CableLossKey(data.number, 0), "input.gain", "input.gain",
                       allowances.Sigma("channel_gain", "input.gain", usual::kGain), 0, 1)};
  }
  if (Points() < kToFindState)
    Refuse("{}: has {} samples, and the fit of a circuit that is not linear needs {}", data.source,
           data.volts.cols(), 2 * kToFindState + kInterpolationReach);
}

std::unique_ptr<SimulatedRecord> DrivenRecord::ForStart() const {
  constexpr Index kSamples = 4096;
  const Index count = std::min(kSamples, data.volts.cols());
  Index first = 0;
  const auto loudness = [&](Index from) {
    return (data.drive->segment(from, count).array() - data.drive->mean()).square().sum();
  };
  for (Index from = 0; !data.locked && from + count <= data.volts.cols(); from += count / 2) {
    if (loudness(from) > loudness(first)) first = from;
  }
  Waveforms some = data;
  some.volts = data.volts.middleCols(first, count);
  if (!data.locked) some.drive = std::make_shared<const Vector>(data.drive->segment(first, count));
  auto record = std::make_unique<DrivenRecord>(std::move(some), Allowances());
  record->for_start_ = true;
  return record;
}

Index DrivenRecord::Points() const {
  // The drive between the last samples depends on those that were not recorded.
  return data.volts.cols() - kToFindState - kInterpolationReach;
}

Vector DrivenRecord::Stacked(const Matrix& volts) const {
  return volts.middleCols(kToFindState, Points()).transpose().reshaped();
}

Model DrivenRecord::ModelAt(const State& state) const {
  Model model = state.system->At(state.values, data.condition);
  if (data.locked) return model.Only(true);
  AddDrive(data.driven, model);
  model.sources = {model.sources.back()};
  model.chip_clock_hz = 0;
  return model;
}

SteppedCircuit DrivenRecord::CircuitAt(const State& state, const Model& model, int steps) const {
  SteppedCircuit circuit(model, 1 / (model.sample_rate_hz * steps), data.locked ? -1 : 0);
  if (!data.locked) circuit.matrix.col(circuit.states) *= std::exp(-state.ValueOr(own_[0].key, 0));
  return circuit;
}

Stimulus DrivenRecord::StimulusAt(const State& state, Index first) const {
  if (!data.locked) return {.drive = 0, .samples = data.drive, .first = first};
  return {.chips = data.locked,
          .first = first,
          .late_chips = state.ValueOr(own_[0].key, 0),
          .slow_clock = state.ValueOr(own_[1].key, 0)};
}

void DrivenRecord::Prepare(const State& state) {
  // The derivatives are taken at this accuracy. The model itself is extrapolated from two finer
  // steps, which leaves about a tenth of its square.
  constexpr double kRoughAccuracy = 0.01;
  // A circuit that is left to itself may miss by so many times as much as one that is held.
  constexpr double kFreeOverHeld = 10, kHarmlessShare = 0.03;
  constexpr Index kOverlapsInRunUp = 2;
  SimulatedRecord::Prepare(state);
  const Model model = ModelAt(state);
  const StepChoice choice = ChooseSteps(model, StimulusAt(state, 0), kRoughAccuracy);
  steps_ = choice.integrator.steps_per_sample;
  overlap_ = kToFindState + choice.run_up / kOverlapsInRunUp;
  held_ = true;
  if (for_start_) return;
  const auto spread = [](const Matrix& volts) {
    return (volts.colwise() - volts.rowwise().mean()).norm();
  };
  const auto missed = [&] {
    return spread(
        (Whole(state, model, 2 * steps_) - data.volts).middleCols(kToFindState, Points()));
  };
  const double when_held = missed();
  held_ = false;
  held_ = !(UnlessFails(missed).value_or(1e300) <
            std::max(kFreeOverHeld * when_held, kHarmlessShare * Size()));
}

std::vector<Matrix> DrivenRecord::Play(const std::vector<Lane>& lanes, Index samples,
                                       int steps) const {
  std::vector<const SteppedCircuit*> circuits;
  std::vector<Matrix> gains;
  std::vector<Feed> feeds;
  for (const Lane& lane : lanes) {
    // With one gain for all, two circuits that act alike would not be held alike.
    gains.push_back(!circuits.empty() && lane.circuit == circuits[0]
                        ? gains[0]
                        : ObserverGain(*lane.circuit, steps));
    circuits.push_back(lane.circuit);
    // The last feed serves all further lanes.
    if (feeds.empty() || data.locked || lane.stimulus.first != lanes[0].stimulus.first)
      feeds.emplace_back(*lane.model, lane.stimulus, steps);
  }
  Stepper stepper(circuits, kToleranceOfDifferences);
  std::vector<Matrix> paths(lanes.size(), Matrix(circuits[0]->outputs, samples)),
      targets(lanes.size());
  for (Index done = 0, count = 0; done < samples; done += count) {
    count = std::min(done == 0 ? kToFindState : Feed::kBlock, samples - done);
    std::vector<const Matrix*> sources;
    std::vector<Stepper::Pull> pulls;
    for (Feed& feed : feeds) sources.push_back(&feed.Next(count));
    for (size_t lane = 0; lane < lanes.size() && (held_ || done == 0); ++lane) {
      targets[lane] = data.volts.middleCols(lanes[lane].stimulus.first + done, count);
      pulls.push_back({&targets[lane], &gains[lane]});
    }
    const std::vector<Matrix> blocks = stepper.Run(sources, steps, pulls);
    for (size_t lane = 0; lane < blocks.size(); ++lane)
      paths[lane].middleCols(done, count) = blocks[lane];
  }
  return paths;
}

Matrix DrivenRecord::Whole(const State& state, const Model& model, int steps) const {
  const SteppedCircuit circuit = CircuitAt(state, model, steps);
  const Index all = data.volts.cols(), lanes = all > 4 * overlap_ ? Stepper::kMostLanes : 1,
              length = lanes == 1 ? all : (all - overlap_ + lanes - 1) / lanes + overlap_;
  std::vector<Lane> stretches;
  for (Index lane = 0; lane < lanes; ++lane)
    stretches.push_back(
        {&circuit, &model, StimulusAt(state, std::min(lane * (length - overlap_), all - length))});
  const std::vector<Matrix> paths = Play(stretches, length, steps);
  Matrix whole(circuit.outputs, all);
  for (Index lane = lanes - 1; lane >= 0; --lane)
    whole.middleCols(stretches[lane].stimulus.first, length) = paths[lane];
  return whole;
}

Vector DrivenRecord::Misses(const State& state) const {
  const Model model = ModelAt(state);
  if (for_start_) return Stacked(data.volts - Whole(state, model, steps_));
  // This is Richardson's extrapolation of an error that goes as the square of the step.
  return Stacked(data.volts -
                 (4 * Whole(state, model, 4 * steps_) - Whole(state, model, 2 * steps_)) / 3);
}

SimulatedRecord::Columns DrivenRecord::Rough(const std::vector<State>& states) const {
  std::vector<Model> models;
  std::vector<SteppedCircuit> circuits;
  for (const State& state : states)
    circuits.push_back(CircuitAt(state, models.emplace_back(ModelAt(state)), steps_));
  Columns columns{Matrix(Points() * data.volts.rows(), states.size()), Matrix(0, states.size())};
  InBatches(circuits, [&](const std::vector<size_t>& batch, size_t first_new) {
    std::vector<Lane> lanes;
    for (const size_t i : batch)
      lanes.push_back({&circuits[i], &models[i], StimulusAt(states[i], 0)});
    const std::vector<Matrix> paths = Play(lanes, data.volts.cols(), steps_);
    for (size_t lane = first_new; lane < batch.size(); ++lane)
      columns.values.col(static_cast<Index>(batch[lane])) = Stacked(paths[lane]);
  });
  return columns;
}

double DrivenRecord::ErrorOfSlopes() const {
  // A resonance bends the model about Q times as much as it moves it.
  constexpr double kHighQ = 100;
  return kHighQ * kStepOfDifferences;
}

double DrivenRecord::Nudge(ParameterKey key, State& state) const {
  const auto own = std::ranges::find(own_, key, &Unknown::key);
  if (own == own_.end()) return state.system->Nudge(key, kStepOfDifferences, state.values);
  // A time late in a long record has few digits to spare.
  const double step = (data.locked ? 100 : 1) * kStepOfDifferences * own->unit;
  state.values.at(key) += step;
  return step;
}

Matrix DrivenRecord::Nuisances(const Vector& model) const {
  const Index points = Points(), channels = data.volts.rows();
  Matrix columns = Matrix::Zero(model.size(), 2 * channels);
  for (Index i = 0; i < channels; ++i) {
    const auto own = [&](Index shift) { return model.segment(i * points + 2 + shift, points - 4); };
    columns.col(i).segment(i * points, points).setOnes();
    columns.col(channels + i).segment(i * points + 2, points - 4) =
        (8 * (own(1) - own(-1)) - own(2) + own(-2)) / 12;
  }
  return columns.leftCols(data.locked ? channels : 2 * channels);
}

PathWeights DrivenRecord::Weigh(const State& state, bool white) const {
  const TraceLayout layout{Points(), data.volts.rows()};
  const Vector misses = MissesAt(state), model = Stacked(data.volts) - misses;
  const Matrix nuisances = Nuisances(model);
  const Vector residuals = Projection(nuisances).Residual(misses);
  const ResidualNoise noise(layout, residuals, model,
                            white ? ResidualNoise::Detail::kWhite : ResidualNoise::Detail::kAll);
  const TraceMisfit misfit(layout, residuals,
                           Projection(nuisances.leftCols(layout.traces)).Residual(model), noise);
  return {
      [noise, span = Projection(noise.Whitened(nuisances))](Matrix columns) {
        return span.Residual(noise.Whitened(std::move(columns)));
      },
      misfit.AsResiduals(data.source,
                         "a part that the netlist lacks, or an element that bends in another way"),
      misfit.ShareOfVariance(), layout.points};
}

Matrix DrivenRecord::Played(const State& state, const std::vector<Output>& more) const {
  Model model = ModelAt(state);
  model.outputs.insert(model.outputs.end(), more.begin(), more.end());
  const SteppedCircuit circuit = CircuitAt(state, model, 2 * steps_);
  Stepper stepper({&circuit}, kNewtonTolerance);
  Feed feed(model, StimulusAt(state, 0), 2 * steps_);
  Matrix path(circuit.outputs, data.volts.cols());
  for (Index done = 0; done < path.cols(); done += Feed::kBlock) {
    const Index count = std::min(Feed::kBlock, path.cols() - done);
    path.middleCols(done, count) = stepper.Run({&feed.Next(count)}, 2 * Index{steps_})[0];
  }
  return path;
}

std::vector<FittedTrace> DrivenRecord::Traces(const State& state,
                                              std::vector<double>& offsets) const {
  // A plot can show so many samples.
  constexpr Index kShown = 600;
  const Index points = Points(), count = std::min(kShown, points);
  const Matrix misses = MissesAt(state).reshaped(points, data.volts.rows());
  const double rate_hz = state.system->instruments.sample_rate_hz;
  std::vector<FittedTrace> traces;
  for (Index i = 0; i < misses.cols(); ++i) {
    const Vector measured = data.volts.row(i).segment(kToFindState, points),
                 off = misses.col(i).array() - misses.col(i).mean();
    offsets.push_back(misses.col(i).mean());
    Index first = 0;
    (measured.array() - measured.mean()).abs().maxCoeff(&first);
    first = std::clamp<Index>(first - count / 2, 0, points - count);
    traces.push_back(
        {.name = data.source + ", " + data.names[i],
         .unit = "V",
         .against_time = true,
         .axis = (Vector::LinSpaced(count, 0, static_cast<double>(count - 1)).array() +
                  static_cast<double>(kToFindState + first)) /
                 rate_hz,
         .measured = measured.segment(first, count),
         .model = (measured - off).segment(first, count),
         .sigma = Vector::Constant(count, off.norm() / std::sqrt(static_cast<double>(points))),
         .driven = true});
  }
  return traces;
}

}  // namespace spu
