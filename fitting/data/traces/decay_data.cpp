#include "fitting/data/traces/decay_data.h"

#include <memory>

#include "fitting/core/least_squares.h"
#include "fitting/data/traces/trace_goodness.h"
#include "spu/circuit/active.h"
#include "spu/linalg/exponential.h"
#include "spu/linalg/projection.h"

namespace spu {
namespace {

/// What the channels would read over so many samples, from a unit of each state, and from a unit of
/// each one's offset.
Matrix DecayColumns(const FreeMotion& motion, Index samples) {
  const Index channels = motion.read.rows(), states = motion.step.rows();
  Matrix columns = Matrix::Zero(channels * samples, states + channels);
  for (Index i = 0; i < channels; ++i) {
    auto rows = columns.middleRows(i * samples, samples);
    rows.col(states + i).setOnes();
    // After one step, the modes that are too fast to see have gone.
    Matrix leap = motion.step;
    rows.row(0).head(states) = motion.read.row(i) * leap;
    for (Index done = 1; done < samples && leap.norm() > 1e-60; done *= 2) {
      const Index more = std::min(done, samples - done);
      MultiplyInto(rows.topLeftCorner(more, states), leap, 0, rows.block(done, 0, more, states));
      leap = Product(leap, leap);
    }
  }
  return columns;
}

Model UndrivenModel(const State& state, const TracePlace& place, double rate_hz) {
  Condition condition = place.condition;
  condition.rate_hz = rate_hz;
  Model model = state.system->At(state.values, condition);
  model.sources.clear();
  return model;
}

/// Some stretches of one length, each with a start of its own.
class DecayDataset : public Dataset {
 public:
  /// `pieces` has a column for each stretch.
  DecayDataset(TracePlace place, double rate_hz, const Matrix& pieces, ResidualNoise noise)
      : place_(std::move(place)),
        rate_hz_(rate_hz),
        noise_(std::move(noise)),
        whitened_(noise_.Whitened(pieces)) {}

  std::vector<ParameterKey> DependsOn(const State& state) const override {
    Model model = UndrivenModel(state, place_, rate_hz_);
    // One channel's gain and delay are only another start.
    if (place_.positions.size() == 1) model.outputs.clear();
    return state.system->KeysOf(model);
  }

  /// A state space has no preferred basis, so its columns cannot be differenced. But the part of
  /// the fitted curve that lies outside their span can.
  std::optional<Term> Evaluate(const State& state, const std::vector<ParameterKey>& keys,
                               bool in_bands) const override {
    const Matrix residuals = SpanOf(state).Residual(whitened_), fitted = whitened_ - residuals;
    // The step may turn the last sample by only a small angle.
    const double step = std::min(1e-5, 1e-3 / static_cast<double>(Samples()));
    Matrix slopes(whitened_.size(), keys.size());
    for (Index p = 0; p < slopes.cols(); ++p) {
      State near = state, far = state;
      const double distance = state.system->Nudge(keys[p], step, near.values);
      state.system->Nudge(keys[p], 2 * step, far.values);
      // The difference is of second order, and to one side, as a parasitic cannot be negative.
      slopes.col(p) =
          (SpanOf(far).Residual(fitted) - 4 * SpanOf(near).Residual(fitted)).reshaped() /
          (2 * distance);
    }
    Term term = LeastSquaresTerm(residuals.reshaped(), slopes, in_bands ? Samples() : 0);
    term.misfit_share = misfit_share;
    return term;
  }

  double ExpectedCost() const override { return static_cast<double>(whitened_.size()) / 2; }
  Residuals Check(const State& /*state*/, const Term& /*term*/) const override { return checked; }

  /// Of the residuals that its weights come from.
  Residuals checked;
  double misfit_share = 0;

 private:
  Index Samples() const { return whitened_.rows() / std::ssize(place_.positions); }

  Projection SpanOf(const State& state) const {
    return Projection(noise_.Whitened(DecayColumns({state, place_, rate_hz_}, Samples())));
  }

  TracePlace place_;
  double rate_hz_;
  ResidualNoise noise_;
  Matrix whitened_;
};

class DecayData : public TraceData {
 public:
  DecayData(TracePlace where, FreeDecay decay)
      : TraceData(std::move(where)), decay_(std::move(decay)) {}

  /// Over a period or two, a frequency that is well off still keeps in step with the data. So the
  /// record is cut into such pieces, which is called multiple shooting.
  std::shared_ptr<const Dataset> Coarse(const State& state) const override {
    constexpr Index kPaces = 5, kMostPieces = 24, kSamplesForEachState = 4;
    const Index states = FreeMotion(state, place, RateHz()).step.rows(),
                length = std::min(decay_.count, std::max(kPaces * decay_.pace,
                                                         kSamplesForEachState * (states + 1)));
    const TraceLayout layout{length, decay_.record.cols(), false};
    Matrix pieces(layout.Rows(), std::min(kMostPieces, decay_.count / length));
    for (Index k = 0; k < pieces.cols(); ++k) {
      const auto piece = decay_.record.middleRows(decay_.first + k * length, length);
      pieces.col(k) = (piece.rowwise() - piece.colwise().mean()).reshaped();
    }
    // All pieces together count as much as one spectrum does in a search.
    const Vector sizes = pieces.rowwise().norm() * std::sqrt(static_cast<double>(layout.Rows()));
    return std::make_shared<DecayDataset>(place, RateHz(), pieces,
                                          ResidualNoise::Assumed(layout, sizes));
  }

  std::shared_ptr<const Dataset> Fine(const State& state,
                                      ResidualNoise::Detail detail) const override {
    const Weighed weighed = Weigh(state, detail);
    const auto dataset =
        std::make_shared<DecayDataset>(place, RateHz(), weighed.decay.Values(), weighed.noise);
    dataset->checked = weighed.Misfit().AsResiduals(place.source, kCause);
    dataset->misfit_share = weighed.Misfit().ShareOfVariance();
    return dataset;
  }

  TraceReport Report(const State& state) const override {
    const Weighed weighed = Weigh(state, ResidualNoise::Detail::kAll);
    const auto& [decay, model, signal, noise] = weighed;
    TraceReport report{{}, {decay.Described()}, weighed.Misfit().AsResiduals(place.source, kCause)};
    report.remarks[0].part = place.source;
    // Each state's amplitude takes up a little of any noise.
    constexpr double kLeastSigmas = 8;
    if (noise.Whitened(signal).norm() < kLeastSigmas && !noise.Correlated())
      report.remarks.push_back({finding::kMisfit, place.source,
                                "the ring-down shows nothing but noise",
                                "a trigger that missed it, or a probe that is off"});
    for (Index i = 0; i < decay.record.cols(); ++i) {
      FittedTrace& trace = report.traces.emplace_back(decay.Shown(i, model, noise.Sigmas(i)));
      trace.name = place.source + ", " + place.names[i];
      trace.unit = "V";
    }
    return report;
  }

  double RateHz() const override { return decay_.sample_rate_hz; }

 private:
  static constexpr const char* kCause =
      "a part that the model lacks, or a drive that is still at work";

  struct Weighed {
    FreeDecay decay;
    /// With the offsets, and without.
    Vector model, signal;
    ResidualNoise noise;

    TraceMisfit Misfit() const { return {decay.Layout(), decay.Values() - model, signal, noise}; }
  };

  Weighed Weigh(const State& state, ResidualNoise::Detail detail) const {
    FreeDecay decay = decay_;
    const FreeMotion motion(state, place, RateHz());
    for (bool first = true;; first = false) {
      const Vector values = decay.Values();
      const Matrix columns = DecayColumns(motion, decay.count);
      const Vector amplitudes = Projection(columns).Coefficients(values),
                   model = columns * amplitudes;
      if (first && detail == ResidualNoise::Detail::kAll &&
          decay.SkipDisturbedStart(values - model))
        continue;
      const Index states = motion.step.rows();
      return {decay, model, columns.leftCols(states) * amplitudes.head(states),
              ResidualNoise(decay.Layout(), values - model, model, detail, 2 * columns.cols())};
    }
  }

  FreeDecay decay_;
};

}  // namespace

FreeMotion::FreeMotion(const State& state, const TracePlace& place, double sample_rate_hz) {
  const Model model = UndrivenModel(state, place, sample_rate_hz);
  const LinearSystem system = ReduceActive(model);
  step = Exponential(system.drift / sample_rate_hz).Value();
  read.resize(std::ssize(place.positions), step.rows());
  // Time counts from the channel that is sampled first.
  double earliest_s = std::numeric_limits<double>::infinity();
  for (const int position : place.positions)
    earliest_s = std::min(earliest_s, model.outputs[position].delay_s.value);
  for (Index i = 0; i < read.rows(); ++i) {
    const Output& output = model.outputs[place.positions[i]];
    read.row(i) = output.gain.value * system.output.row(place.positions[i]);
    if (output.delay_s.value > earliest_s)
      read.row(i) *= Exponential(system.drift * (output.delay_s.value - earliest_s)).Value();
  }
}

std::unique_ptr<const TraceData> DecayDataOf(TracePlace place, FreeDecay decay) {
  return std::make_unique<DecayData>(std::move(place), std::move(decay));
}

}  // namespace spu
