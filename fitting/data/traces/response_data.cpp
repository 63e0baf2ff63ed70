#include "fitting/data/traces/response_data.h"

#include <memory>
#include <numbers>

#include "fitting/core/least_squares.h"
#include "fitting/data/traces/cables.h"
#include "fitting/data/traces/decay_data.h"
#include "fitting/data/traces/trace_goodness.h"
#include "spu/base/text.h"
#include "spu/linalg/projection.h"

namespace spu {
namespace {

using Detail = ResidualNoise::Detail;
using Quantity = FrequencySweep::Quantity;

constexpr Index kLeastPoints = 4;
/// Samples do not tell what a drive did between them. That can shift and bend the response by a
/// polynomial in jω over the sample rate, of this order, whose coefficients are below 1.
constexpr Index kTimingOrder = 3;

/// What both datasets of a response need.
struct Wired {
  TracePlace place;
  MeasuredResponse response;
  ResponseWiring wiring;

  /// Only a trace with a phase can be taken as the voltage at its port.
  double Offset(Index trace) const {
    return response.has_phase ? wiring.Offset(wiring.paths[trace]) : 0;
  }
};

class ResponseDataset : public Dataset {
 public:
  explicit ResponseDataset(std::shared_ptr<const Wired> shared) : setup(std::move(shared)) {}

  std::vector<ParameterKey> DependsOn(const State& state) const override {
    return KeysOfResponses(state, setup->place, setup->wiring);
  }

  std::shared_ptr<const Wired> setup;
};

/// Least squares on the logarithm of the response's size, which falls towards a peak from any
/// distance. A reflection is taken as the voltage at its port, as its own size may be 1 throughout.
class CoarseResponse : public ResponseDataset {
 public:
  explicit CoarseResponse(const std::shared_ptr<const Wired>& shared) : ResponseDataset(shared) {
    constexpr Index kBands = 300;
    const MeasuredResponse& response = setup->response;
    const Index points = response.values.rows(), width = (points + kBands - 1) / kBands;
    hz_.resize(points / width);
    powers_.resize(hz_.size(), response.values.cols());
    floors_.resizeLike(powers_);
    Vector drives(hz_.size());
    for (Index b = 0; b < hz_.size(); ++b)
      drives[b] =
          response.drive.segment(b * width, width).squaredNorm() / static_cast<double>(width);
    for (Index t = 0; t < powers_.cols(); ++t) {
      const ComplexVector values = response.values.col(t) - setup->Offset(t) * response.drive;
      for (Index b = 0; b < hz_.size(); ++b) {
        hz_[b] = response.frequency_hz.segment(b * width, width).mean();
        powers_(b, t) = values.segment(b * width, width).squaredNorm() /
                        response.drive.segment(b * width, width).squaredNorm();
      }
      // Where the data are only noise, any model that lies below that is as good as another.
      const ComplexVector ratios = values.array() / response.drive.array();
      const Vector bends =
          ((ratios.head(points - 2) - 2 * ratios.segment(1, points - 2) + ratios.tail(points - 2))
               .array() *
           response.drive.segment(1, points - 2).array())
              .abs2();
      floors_.col(t) = Median(bends) / drives.array() + 1e-12 * powers_.col(t).maxCoeff() + 1e-200;
    }
  }

  std::optional<Term> Evaluate(const State& state, const std::vector<ParameterKey>& keys,
                               bool /*in_bands*/) const override {
    // All bands together count as much as one spectrum does in a search.
    const double weight = 100 / std::sqrt(static_cast<double>(powers_.size()));
    std::vector<ComplexMatrix> all = ModelResponses(state, setup->place, setup->wiring, hz_, keys);
    for (Index t = 0; t < powers_.cols(); ++t) all[0].col(t).array() -= setup->Offset(t);
    double gain = 1;
    if (!setup->wiring.gain_known) gain = powers_.sum() / all[0].squaredNorm();
    const Eigen::ArrayXXd model = gain * all[0].cwiseAbs2() + floors_;
    const Vector residuals = weight / 2 * ((powers_ + floors_).array() / model).log().reshaped();
    Matrix slopes(residuals.size(), all.size() - 1);
    for (Index p = 0; p < slopes.cols(); ++p)
      slopes.col(p) = weight * gain *
                      ((all[0].conjugate().array() * all[1 + p].array()).real() / model).reshaped();
    if (!residuals.allFinite()) return std::nullopt;
    const Projection level(Matrix::Ones(residuals.size(), setup->wiring.gain_known ? 0 : 1));
    return LeastSquaresTerm(level.Residual(residuals), level.Residual(slopes));
  }

 private:
  Vector hz_;
  Matrix powers_, floors_;
};

/// What a recorded drive adds to the model, as it is for one device: the timing's polynomial, and
/// the leak from the record's ends. Both enter linearly. A sweep has neither.
struct Nuisances {
  /// The timing's columns, and then the leak's.
  Matrix columns;
  Vector amplitudes;
  /// What multiplies the response at each frequency, the drive's size included.
  ComplexVector factor;
  /// Of the timing's coefficients: 1, or 0 for a gain that is not known at all.
  Vector prior_weights;

  Vector Leaked() const {
    const Index count = columns.cols() - prior_weights.size();
    return columns.rightCols(count) * amplitudes.tail(count);
  }

  /// The priors are further rows, below the data's.
  Projection SpanUnder(const ResidualNoise& noise) const {
    Matrix all = Matrix::Zero(columns.rows() + prior_weights.size(), columns.cols());
    all.topRows(columns.rows()) = noise.Whitened(columns);
    all.bottomLeftCorner(prior_weights.size(), prior_weights.size()) = prior_weights.asDiagonal();
    return Projection(all);
  }
};

Matrix Padded(const Matrix& rows, Index more) {
  Matrix padded = Matrix::Zero(rows.rows() + more, rows.cols());
  padded.topRows(rows.rows()) = rows;
  return padded;
}

/// The transform of what each state rings on with, and of a constant in each trace.
Matrix LeakColumns(const Wired& setup, const State& state) {
  const MeasuredResponse& response = setup.response;
  const FreeMotion motion(state, setup.place, response.sample_rate_hz);
  const Index states = motion.step.rows(), points = response.values.rows(),
              traces = motion.read.rows();
  ComplexMatrix all = ComplexMatrix::Zero(points, traces * (states + traces));
  for (Index k = 0; k < points; ++k) {
    const Complex back =
        std::polar(1.0, -2 * std::numbers::pi * response.frequency_hz[k] / response.sample_rate_hz);
    const ComplexMatrix rung =
        SolveComplex(ComplexMatrix::Identity(states, states) - back * motion.step.transpose(),
                     motion.read.transpose());
    all.row(k).head(traces * states) = response.leak[k] * rung.transpose().reshaped().transpose();
    for (Index t = 0; t < traces; ++t) all(k, (states + t) * traces + t) = response.leak[k];
  }
  return Stacked(all).reshaped(2 * points * traces, states + traces);
}

Nuisances NuisancesOf(const Wired& setup, const State& state, const ComplexMatrix& modelled) {
  const MeasuredResponse& response = setup.response;
  const TraceLayout layout = response.Layout();
  Nuisances found{Matrix(layout.Rows(), 0), {}, response.drive, {}};
  if (response.leak.size() == 0) return found;
  const Index lowest = setup.wiring.gain_known ? 1 : 0, orders = kTimingOrder + 1 - lowest;
  const Eigen::ArrayXcd turn =
      Complex(0, 2 * std::numbers::pi / response.sample_rate_hz) * response.frequency_hz;
  ComplexMatrix factors(layout.points, orders);
  const Matrix leaks = LeakColumns(setup, state);
  found.columns.resize(layout.Rows(), orders + leaks.cols());
  found.columns.rightCols(leaks.cols()) = leaks;
  // An unknown gain starts at the ratio of the sizes, so that the priors are shares of it.
  if (lowest == 0)
    found.factor *= response.values.norm() / (response.drive.asDiagonal() * modelled).norm();
  for (Index i = 0; i < orders; ++i) {
    factors.col(i) = found.factor.array() * turn.pow(static_cast<double>(lowest + i));
    found.columns.col(i) = Stacked(factors.col(i).asDiagonal() * modelled);
  }
  found.prior_weights = Vector::Ones(orders);
  found.prior_weights[0] = static_cast<double>(lowest);
  const Vector data = Stacked(response.values),
               left = data - Stacked(found.factor.asDiagonal() * modelled);
  const ResidualNoise noise(layout, Projection(found.columns).Residual(left), data, Detail::kWhite);
  found.amplitudes = found.SpanUnder(noise).Coefficients(Padded(noise.Whitened(left), orders));
  found.factor += factors * found.amplitudes.head(orders);
  return found;
}

class FineResponse : public ResponseDataset {
 public:
  FineResponse(const std::shared_ptr<const Wired>& shared, const State& state, Detail detail)
      : FineResponse(shared, state, detail,
                     ModelResponses(state, shared->place, shared->wiring,
                                    shared->response.frequency_hz)[0]) {}

  double ExpectedCost() const override { return static_cast<double>(data_.size()) / 2; }

  std::optional<Term> Evaluate(const State& state, const std::vector<ParameterKey>& keys,
                               bool in_bands) const override {
    const std::vector<ComplexMatrix> all =
        ModelResponses(state, setup->place, setup->wiring, setup->response.frequency_hz, keys);
    const Index priors = nuisances_.prior_weights.size();
    Matrix columns(data_.size(), all.size());
    // A model is its own change from nothing, in its size too.
    for (Index p = 0; p < columns.cols(); ++p)
      columns.col(p) =
          setup->response.ObservedChange(all[0], nuisances_.factor.asDiagonal() * all[p]);
    columns.col(0) = data_ - nuisances_.Leaked() - columns.col(0);
    columns = Padded(weights_.Whitened(columns), priors);
    columns.col(0).tail(priors) =
        -nuisances_.prior_weights.cwiseProduct(nuisances_.amplitudes.head(priors));
    if (!columns.allFinite()) return std::nullopt;
    columns = span_.Residual(columns);
    Term term = LeastSquaresTerm(columns.col(0), columns.rightCols(columns.cols() - 1),
                                 in_bands ? setup->response.frequency_hz.size() : 0);
    term.misfit_share = misfit_.ShareOfVariance();
    return term;
  }

  Residuals Check(const State& /*state*/, const Term& /*term*/) const override { return Checked(); }

  TraceReport Report() const {
    const TracePlace& place = setup->place;
    const MeasuredResponse& response = setup->response;
    TraceReport report{.residuals = Checked()};
    for (Index t = 0; t < response.values.cols(); ++t) {
      FittedTrace& trace =
          report.traces.emplace_back(response.Shown(t, model_, nuisances_.Leaked(), noise_));
      trace.name = place.source + ", " + place.names[t];
      trace.unit = setup->wiring.quantity == Quantity::kImpedance ? "Ω" : "";
    }
    return report;
  }

 private:
  Residuals Checked() const {
    return misfit_.AsResiduals(setup->place.source,
                               setup->response.leak.size() > 0
                                   ? "a part that the model lacks, or one that is not linear"
                                   : "a part that the model lacks, or cables that reflect");
  }

  FineResponse(const std::shared_ptr<const Wired>& shared, const State& state, Detail detail,
               const ComplexMatrix& modelled)
      : ResponseDataset(shared),
        data_(shared->response.Observed(shared->response.values)),
        nuisances_(NuisancesOf(*shared, state, modelled)),
        model_(shared->response.Observed(nuisances_.factor.asDiagonal() * modelled) +
               nuisances_.Leaked()),
        noise_(shared->response.Layout(), data_ - model_, shared->response.NoiseGain(model_),
               detail, nuisances_.columns.cols()),
        misfit_(shared->response.Layout(), data_ - model_, model_, noise_),
        weights_(misfit_.share > 0 ? noise_.OfMisfit(data_ - model_, model_, misfit_.share)
                                   : noise_),
        span_(nuisances_.SpanUnder(weights_)) {}

  Vector data_;
  Nuisances nuisances_;
  Vector model_;
  ResidualNoise noise_;
  TraceMisfit misfit_;
  ResidualNoise weights_;
  Projection span_;
};

class ResponseData : public TraceData {
 public:
  explicit ResponseData(Wired setup)
      : TraceData(setup.place), setup_(std::make_shared<const Wired>(std::move(setup))) {}

  std::shared_ptr<const Dataset> Coarse(const State& /*state*/) const override {
    return std::make_shared<CoarseResponse>(setup_);
  }
  std::shared_ptr<const Dataset> Fine(const State& state, Detail detail) const override {
    return std::make_shared<FineResponse>(Oriented(state), state, detail);
  }
  TraceReport Report(const State& state) const override {
    const std::shared_ptr<const Wired> oriented = Oriented(state);
    TraceReport report = FineResponse(oriented, state, Detail::kAll).Report();
    if (oriented != setup_) report.remarks.push_back(OtherSignOfPhase(place.source));
    return report;
  }

  std::vector<Unknown> Flaws(const State& state, const Allowances& allowances) const override {
    return CableFlaws(state, place, setup_->wiring, Oriented(state)->response, allowances);
  }

  double RateHz() const override {
    return std::max(setup_->response.sample_rate_hz, 2 * setup_->response.frequency_hz.maxCoeff());
  }
  bool PassesReadout() const override { return setup_->wiring.quantity == Quantity::kTransfer; }
  bool IsWaveform() const override { return setup_->response.sample_rate_hz > 0; }
  bool FixesScale() const override { return setup_->wiring.gain_known; }

 private:
  /// A sweep whose phase follows the model's only with the other sign is turned round.
  std::shared_ptr<const Wired> Oriented(const State& state) const {
    constexpr double kClearlyBetter = 0.1;
    const MeasuredResponse& sweep = setup_->response;
    if (!sweep.has_phase || sweep.leak.size() > 0) return setup_;
    const MeasuredResponse few = Thinned(sweep);
    const ComplexMatrix model = ModelResponses(state, place, setup_->wiring, few.frequency_hz)[0];
    double as_given = 0, turned = 0;
    for (Index t = 0; t < model.cols(); ++t) {
      as_given +=
          BeyondCable(few.frequency_hz, few.values.col(t).cwiseProduct(model.col(t).conjugate()))
              .rest;
      turned +=
          BeyondCable(few.frequency_hz, few.values.col(t).cwiseProduct(model.col(t)).conjugate())
              .rest;
    }
    if (!(turned < kClearlyBetter * as_given)) return setup_;
    const auto other = std::make_shared<Wired>(*setup_);
    other->response.values = sweep.values.conjugate();
    return other;
  }

  std::shared_ptr<const Wired> setup_;
};

}  // namespace

std::unique_ptr<const TraceData> ResponseDataOf(TracePlace place, MeasuredResponse response,
                                                ResponseWiring wiring) {
  if (response.frequency_hz.size() < kLeastPoints)
    Refuse("the response has {}, and a fit needs {}", Count(response.frequency_hz.size(), "point"),
           kLeastPoints);
  return std::make_unique<ResponseData>(
      Wired{std::move(place), std::move(response), std::move(wiring)});
}

}  // namespace spu
