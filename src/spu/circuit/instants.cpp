#include "spu/circuit/instants.h"

#include <cmath>

#include "spu/circuit/gate_tones.h"
#include "spu/circuit/source_shapes.h"

namespace spu {
namespace {

Vector Delays(const Model& model, double per_second) {
  return Vector::NullaryExpr(std::ssize(model.outputs),
                             [&](Index i) { return model.outputs[i].delay_s.value * per_second; });
}

/// Of a model that has only sources of chips, over the instants of a chip that its samples fall on.
Matrix CovarianceOfChips(const Model& model) {
  const SampledModel sampled(model);
  const ChipDynamics dynamics(sampled, sampled.Process().output);
  const Matrix passed = PassedShares(model);
  const Index n = std::ssize(model.outputs), states = dynamics.Step().rows(),
              sources = passed.rows();
  const int phases = InstantsOfChip(model, 1);
  Matrix covariance = Matrix::Zero(n, n);
  for (int phase = 0; phase < phases; ++phase) {
    const Vector times = TimesInFrame(model, static_cast<double>(phase) / phases);
    // Going back in time, each chip adds what it gave to the channels that are read after it.
    Matrix of_state = Matrix::Zero(n, states);
    for (int chip = static_cast<int>(times.maxCoeff()); chip >= 0; --chip) {
      Matrix rows = Product(of_state, dynamics.Step());
      for (Index i = 0; i < n; ++i) {
        if (static_cast<int>(times[i]) == chip) rows.row(i) = dynamics.Output(i, times[i] - chip);
      }
      covariance += Congruence(rows.rightCols(sources),
                               Matrix(passed.col(chip % model.chips_per_frame).asDiagonal()));
      of_state = rows.leftCols(states);
    }
    covariance += Congruence(of_state, sampled.Process().covariance);
  }
  return covariance / phases;
}

Matrix CovarianceOfNoise(const Model& model) {
  if (model.SampledAtFrames()) {
    return model.chip_clock_hz == 0 && !model.HasSlopedSource()
               ? WhiteNoiseCovariance(model)
               : SampledModel(model).Process().Autocovariance(1);
  }
  if (model.chip_clock_hz == 0) return SkewedProcess(model, SampledModel(model)).Autocovariance(1);
  if (model.Sources(false).empty()) return CovarianceOfChips(model);
  return CovarianceOfChips(model.Only(true)) + CovarianceOfNoise(model.Only(false));
}

}  // namespace

Vector TimesInFrame(const Model& model, double instant) {
  const Vector times = Delays(model, model.chip_clock_hz).array() + instant;
  return times.array() -
         model.chips_per_frame * std::floor(times.minCoeff() / model.chips_per_frame);
}

Matrix VoltageCovariance(const Model& model) {
  return CovarianceOfNoise(model) + ToneCovariance(model);
}

double DecaySamples(const Model& model) {
  return SampledModel(model).Process().DecaySamples() * model.sample_rate_hz / model.FrameRateHz();
}

SampledProcess SkewedProcess(const Model& model, const SampledModel& sampled) {
  const SampledProcess& plain = sampled.Process();
  if (model.SampledAtFrames()) return plain;
  const Vector delays = Delays(model, model.sample_rate_hz);
  // Each held value is one channel's voltage so many samples ago.
  struct Held {
    Index channel;
    double age;
  };
  std::vector<Held> held;
  for (Index i = 0; i < delays.size(); ++i) {
    const double early = delays.maxCoeff() - delays[i];
    for (int whole = static_cast<int>(std::ceil(early)) - 1; whole >= 0; --whole)
      held.push_back({i, early - whole});
  }
  const Index own = plain.transition.rows(), size = own + std::ssize(held);
  SampledProcess process{Matrix::Zero(size, size), Matrix::Zero(size, size),
                         Matrix::Zero(delays.size(), size)};
  process.transition.topLeftCorner(own, own) = plain.transition;
  process.covariance.topLeftCorner(own, own) = plain.covariance;
  process.output.leftCols(own) = plain.output;

  const Flow flow(sampled.Drift()), backward(sampled.Drift().transpose());
  const Vector units = plain.output.rowwise().norm().cwiseMax(1e-300);
  const Matrix reads = units.cwiseInverse().asDiagonal() * plain.output;
  const Matrix with_state = Product(reads, plain.covariance);
  for (Index k = 0; k < std::ssize(held); ++k) {
    const Held& one = held[k];
    if (one.age <= 1) {
      process.transition.row(own + k).head(own) = flow.Rows(reads.row(one.channel), 1 - one.age);
    } else {
      process.transition(own + k, own + k - 1) = 1;
    }
    process.output.row(one.channel) = units[one.channel] * Vector::Unit(size, own + k);
    // Cov(x(t + τ), x(t)) = e^(Aτ) P.
    process.covariance.row(own + k).head(own) = backward.Rows(with_state.row(one.channel), one.age);
    for (Index other = 0; other <= k; ++other) {
      const Held &older = one.age > held[other].age ? one : held[other],
                 &newer = one.age > held[other].age ? held[other] : one;
      process.covariance(own + k, own + other) =
          flow.Rows(reads.row(newer.channel), older.age - newer.age)
              .row(0)
              .dot(with_state.row(older.channel));
    }
  }
  process.covariance = Matrix(process.covariance.selfadjointView<Eigen::Lower>());
  return process;
}

ChipDynamics::ChipDynamics(const SampledModel& sampled, const Matrix& output)
    : flow_(sampled.Drift()), sizes_(Vector::Ones(sampled.Drift().rows())) {
  sizes_.tail(sampled.ChipSizes().size()) = sampled.ChipSizes();
  outputs_ = Matrix::Zero(output.rows(), sizes_.size());
  outputs_.leftCols(output.cols()) = output;
  step_ = flow_.Rows(Matrix::Identity(output.cols(), sizes_.size()), 1) * sizes_.asDiagonal();
}

Matrix ChipDynamics::Output(Index output, double first, Index count, double spacing) const {
  Matrix rows(count, sizes_.size());
  rows.row(0) = flow_.Rows(outputs_.row(output), first);
  for (Index done = 1; done < count; done *= 2) {
    const Index more = std::min(done, count - done);
    rows.middleRows(done, more) =
        flow_.Rows(rows.topRows(more), static_cast<double>(done) * spacing);
  }
  return rows * sizes_.asDiagonal();
}

}  // namespace spu
