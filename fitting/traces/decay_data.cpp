#include "fitting/traces/decay_data.h"

#include "fitting/likelihood/findings.h"
#include "fitting/traces/least_squares.h"
#include "fitting/traces/trace_goodness.h"
#include "spu/base/text.h"
#include "spu/board/flaws.h"
#include "spu/circuit/active.h"
#include "spu/linalg/dense.h"
#include "spu/linalg/exponential.h"
#include "spu/readout/readout.h"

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

/// Some stretches of one length, each with a start of its own.
class DecayObservation : public TraceObservation {
 public:
  /// `pieces` has a column for each stretch.
  DecayObservation(TracePlace place, double rate_hz, const Matrix& pieces, ResidualNoise noise)
      : TraceObservation(place.scene),
        place_(std::move(place)),
        rate_hz_(rate_hz),
        noise_(std::move(noise)),
        whitened_(noise_.Whitened(pieces)) {}

  double ExpectedCost() const override { return static_cast<double>(whitened_.size()) / 2; }

  /// A state space has no preferred basis, so its columns cannot be differenced. But the part of
  /// the fitted curve that lies outside their span can.
  std::optional<Term> TermOf(const Device& device, const std::vector<Parameter>& parameters,
                             const Vector& /*own*/, bool with_derivatives) const override {
    const Matrix residuals = SpanOf(device).Residual(whitened_), fitted = whitened_ - residuals;
    // The step may turn the last sample by only a small angle.
    const double step = std::min(1e-5, 3e-3 / static_cast<double>(Samples()));
    Matrix slopes(whitened_.size(), with_derivatives ? parameters.size() : 0);
    for (Index p = 0; p < slopes.cols(); ++p) {
      const Parameter& parameter = parameters[p];
      const bool linear = parameter.Row().scaling == Scaling::kLinear;
      const double size =
          linear && TypicalSize(device, parameter) > 0 ? TypicalSize(device, parameter) : 1;
      const auto outside = [&](double shift) {
        Device moved = device;
        double& value = parameter.In(moved);
        value = linear ? value + size * shift : value * std::exp(shift);
        return SpanOf(moved).Residual(fitted);
      };
      slopes.col(p) = (outside(-step) - outside(step)).reshaped() / (2 * size * step);
    }
    if (!residuals.allFinite() || !slopes.allFinite()) return std::nullopt;
    return LeastSquaresTerm(residuals.reshaped(), slopes);
  }

 private:
  Index Samples() const { return whitened_.rows() / std::ssize(place_.positions); }
  Projection SpanOf(const Device& device) const {
    return Projection(noise_.Whitened(DecayColumns({device, place_, rate_hz_}, Samples())));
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
  std::shared_ptr<const Observation> Coarse(const Device& device) const override {
    constexpr Index kPaces = 5, kMostPieces = 24, kSamplesForEachState = 4;
    const Index states = FreeMotion(device, place, RateHz()).step.rows(),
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
    return std::make_shared<DecayObservation>(place, RateHz(), pieces,
                                              ResidualNoise::Assumed(layout, sizes));
  }

  std::shared_ptr<const Observation> Fine(const Device& device,
                                          ResidualNoise::Detail detail) const override {
    const Weighed weighed = Weigh(device, detail);
    return std::make_shared<DecayObservation>(place, RateHz(), weighed.decay.Values(),
                                              weighed.noise);
  }

  void Report(const Device& device, std::vector<FittedTrace>& traces,
              std::vector<Finding>& findings) const override {
    const auto [decay, model, signal, noise] = Weigh(device, ResidualNoise::Detail::kAll);
    findings.emplace_back(decay.Described()).part = place.source;
    // Each state's amplitude takes up a little of any noise.
    constexpr double kLeastSigmas = 8;
    if (noise.Whitened(signal).norm() < kLeastSigmas && !noise.Correlated())
      findings.push_back({finding::kMisfit, place.source, "the ring-down shows nothing but noise",
                          "a trigger that missed it, or a probe that is off"});
    const TraceMisfit misfit(decay.Layout(), decay.Values() - model, signal, noise);
    if (const auto found = misfit.AsFinding(
            place.source, "a part that the model lacks, or a drive that is still at work"))
      findings.push_back(*found);
    for (Index i = 0; i < decay.record.cols(); ++i) {
      FittedTrace& trace = traces.emplace_back(decay.Shown(i, model, noise));
      trace.name = place.source + ", " + place.names[i];
      trace.unit = "V";
    }
  }

  double RateHz() const override { return decay_.sample_rate_hz; }

 private:
  struct Weighed {
    FreeDecay decay;
    /// With the offsets, and without.
    Vector model, signal;
    ResidualNoise noise;
  };

  Weighed Weigh(const Device& device, ResidualNoise::Detail detail) const {
    FreeDecay decay = decay_;
    const FreeMotion motion(device, place, RateHz());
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

FreeMotion::FreeMotion(Device device, const TracePlace& place, double sample_rate_hz) {
  device.sample_rate_hz = sample_rate_hz;
  Model model = ObservedModel(device, place.scene.setting, place.scene.channels);
  model.sources.clear();
  const LinearSystem system = ReduceActive(model);
  step = Exponential(system.drift / sample_rate_hz).Value();
  read.resize(std::ssize(place.positions), step.rows());
  for (Index i = 0; i < read.rows(); ++i)
    read.row(i) =
        model.outputs[place.positions[i]].gain.value * system.output.row(place.positions[i]);
}

std::unique_ptr<const TraceData> DecayDataOf(TracePlace place, FreeDecay decay) {
  return std::make_unique<DecayData>(std::move(place), std::move(decay));
}

}  // namespace spu
