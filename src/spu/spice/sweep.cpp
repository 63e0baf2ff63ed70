#include "spu/spice/sweep.h"

#include "spu/base/error.h"
#include "spu/circuit/source_shapes.h"

namespace spu {
namespace {

/// Between a sweep's frequencies, its values are interpolated to this relative error.
constexpr double kInterpolationError = 1e-4;
constexpr int kFirstPerDecade = 64, kMostPerDecade = 100'000;

/// Cubic in the logarithm of the frequency. Above the sweep, values fall as f to the power `-fall`.
ComplexVector Interpolate(const SpiceSweep& sweep, double hz, int fall) {
  const Index last = sweep.frequency_hz.size() - 1;
  const double place = std::log(hz / sweep.frequency_hz[0]) /
                       std::log(sweep.frequency_hz[last] / sweep.frequency_hz[0]) *
                       static_cast<double>(last);
  if (place <= 0)
    return sweep.values.col(0).real().cast<Complex>() +
           Complex(0, hz / sweep.frequency_hz[0]) * sweep.values.col(0).imag();
  if (place >= static_cast<double>(last))
    return sweep.values.col(last) * std::pow(sweep.frequency_hz[last] / hz, fall);
  const Index first = std::clamp<Index>(static_cast<Index>(place) - 1, 0, last - 3);
  const double t = place - static_cast<double>(first);
  return sweep.values.col(first) * ((1 - t) * (t - 2) * (t - 3) / 6) +
         sweep.values.col(first + 1) * (t * (t - 2) * (t - 3) / 2) +
         sweep.values.col(first + 2) * (t * (1 - t) * (t - 3) / 2) +
         sweep.values.col(first + 3) * (t * (t - 1) * (t - 2) / 6);
}

/// The worst relative error of Interpolate, from fourth differences.
double InterpolationError(const SpiceSweep& sweep) {
  constexpr double kBelowPeak = 1e-6;
  if (sweep.values.size() == 0) return 0;
  const auto from = [&](Index first) {
    return sweep.values.middleCols(first, sweep.values.cols() - 4);
  };
  const ComplexMatrix fourth = from(0) - 4 * from(1) + 6 * from(2) - 4 * from(3) + from(4);
  const Eigen::ArrayXd sizes = from(2).colwise().norm();
  return 3.0 / 128 *
         (fourth.colwise().norm().transpose().array() /
          (sizes + kBelowPeak * sizes.maxCoeff() + 1e-300))
             .maxCoeff();
}

/// The worker's answer, with a column for each frequency: that, and then `width` numbers.
Matrix Ask(SpiceWorkers& workers, protocol::Analysis analysis, const WorkerDeck& deck,
           const Band& band, int per_decade, Index width) {
  protocol::Request job;
  job.analysis = analysis;
  job.per_decade = per_decade;
  job.first_hz = band.low_hz;
  job.last_hz = band.high_hz;
  const std::vector<double> values = workers.Run(job, deck);
  Matrix rows =
      Eigen::Map<const Matrix>(values.data(), 1 + width, std::ssize(values) / (1 + width));
  if (rows.cols() < 5 || !rows.allFinite()) Fail("ngspice gave no finite response");
  return rows;
}

}  // namespace

SpiceSweep SweepTransfer(SpiceWorkers& workers, const Model& model,
                         const std::vector<Source>& sources, const Band& band, int per_decade) {
  const Index count = std::ssize(model.outputs) * std::ssize(sources);
  if (count == 0) return {};
  const Matrix rows = Ask(workers, protocol::Analysis::kAc, TransferDeck(model, sources), band,
                          per_decade, 2 * count);
  SpiceSweep sweep{rows.row(0), ComplexMatrix(count, rows.cols())};
  sweep.values.real() = rows(Eigen::seqN(1, count, 2), Eigen::all);
  sweep.values.imag() = rows(Eigen::seqN(2, count, 2), Eigen::all);
  return sweep;
}

SpiceSweep SweepNoise(SpiceWorkers& workers, const Model& model, const Band& band, int per_decade) {
  const Index n = std::ssize(model.outputs);
  const double unit_hz = std::sqrt(band.low_hz * band.high_hz);
  // The worker runs one analysis for each net, one after the other.
  const Matrix rows =
      Ask(workers, protocol::Analysis::kNoise, NoiseDeck(model, unit_hz), band, per_decade, 1);
  const Index points = rows.cols() / (n * n);
  const auto power = [&](Index i, Index k) -> Eigen::ArrayXd {
    return rows.row(1).segment((i * n + k) * points, points).array().square();
  };
  SpiceSweep sweep{rows.row(0).head(points), ComplexMatrix::Zero(n * n, points)};
  const Eigen::ArrayXd ratio = sweep.frequency_hz / unit_hz;
  for (Index k = 0; k < n; ++k) {
    sweep.values.row(k * n + k).real() = power(k, k);
    for (Index i = 0; i < k; ++i) {
      // |a + b|² has 2 Re(a b*) in it, and |a + j r b|² has 2 r Im(a b*).
      auto cross = sweep.values.row(k * n + i);
      cross.real() = (power(i, k) - power(i, i) - power(k, k)) / 2;
      cross.imag() = (power(k, i) - power(i, i) - ratio.square() * power(k, k)) / (2 * ratio);
      sweep.values.row(i * n + k) = cross.conjugate();
    }
  }
  return sweep;
}

Band SweptBand(const Model& model) {
  return {(model.of_netlist ? 1e-6 : 1e-3) * model.sample_rate_hz, 100 * model.sample_rate_hz};
}

SpiceResponse::SpiceResponse(SpiceWorkers& workers, const std::vector<Model>& models, double step,
                             const Band& band, const Band& sloped_band)
    : Response(models[0], std::ssize(models) - 1, sloped_band), step_(step) {
  int per_decade = kFirstPerDecade;
  const auto sweep = [&](const Model& model) {
    Swept swept{&model, model.sources};
    std::erase_if(swept.sources, [](const Source& source) { return source.index < 0; });
    swept.transfer = SweepTransfer(workers, model, swept.sources, band, per_decade);
    if (model.of_netlist) swept.noise = SweepNoise(workers, model, band, per_decade);
    return swept;
  };
  swept_.push_back(sweep(models[0]));
  while (std::max(InterpolationError(swept_[0].transfer), InterpolationError(swept_[0].noise)) >
         kInterpolationError) {
    if ((per_decade *= 2) > kMostPerDecade)
      Fail("a resonance is too sharp for ngspice's sweep to resolve");
    swept_[0] = sweep(models[0]);
  }
  for (Index p = 0; p < Parameters(); ++p) {
    const Model& moved = models[1 + p];
    swept_.push_back(sweep(moved));
    for (Index i = 0; i < Outputs(); ++i)
      SetDelaySlope(i, p,
                    (models[0].outputs[i].delay_s.value - moved.outputs[i].delay_s.value) / step);
  }
}

double SpiceResponse::Accuracy() const { return 3 * kInterpolationError; }

ComplexMatrix SpiceResponse::TransferOf(const Swept& swept, double hz) const {
  if (swept.sources.empty()) return {};
  return Interpolate(swept.transfer, hz, 1).reshaped(Outputs(), std::ssize(swept.sources));
}

ComplexMatrix SpiceResponse::NoiseOf(const Swept& swept, double hz) const {
  const Index n = Outputs();
  ComplexMatrix block = ComplexMatrix::Zero(n, n);
  if (swept.noise.values.size() > 0) block = Interpolate(swept.noise, hz, 2).reshaped(n, n);
  const ComplexMatrix transfer = TransferOf(swept, hz);
  const double log_of_slope = LogOfSlope(SlopedBand(), hz);
  for (Index j = 0; j < transfer.cols(); ++j) {
    if (!swept.sources[j].chips)
      block += PowerOf(swept.sources[j], log_of_slope) *
               transfer.col(j).lazyProduct(transfer.col(j).adjoint());
  }
  for (Index i = 0; i < n; ++i) {
    block.row(i) *= swept.model->outputs[i].gain.value;
    block.col(i) *= swept.model->outputs[i].gain.value;
  }
  return block;
}

void SpiceResponse::At(double hz, bool derivatives, ComplexMatrix& blocks) {
  const Index n = Outputs(), count = derivatives ? std::ssize(swept_) : 1;
  blocks.resize(n, n * count);
  blocks.leftCols(n) = NoiseOf(swept_[0], hz);
  for (Index b = 1; b < count; ++b)
    blocks.middleCols(b * n, n) = (blocks.leftCols(n) - NoiseOf(swept_[b], hz)) / step_;
}

ComplexMatrix SpiceResponse::ChipsAt(const Vector& hz, bool derivatives) {
  const Index count = derivatives ? std::ssize(swept_) : 1;
  ComplexMatrix all(hz.size(), Outputs() * ChipSources() * count);
  for (Index k = 0; k < hz.size(); ++k) {
    for (Index b = 0; b < count; ++b) {
      const Swept& swept = swept_[b];
      const ComplexMatrix transfer = TransferOf(swept, hz[k]);
      for (Index i = 0, first = 0; i < Outputs(); ++i) {
        for (Index j = 0; j < transfer.cols(); ++j) {
          if (!swept.sources[j].chips) continue;
          const Complex wave = swept.model->outputs[i].gain.value * transfer(i, j) *
                               ChipWave(*swept.model, swept.sources[j], hz[k]);
          all(k, first + b) = b == 0 ? wave : (all(k, first) - wave) / step_;
          first += count;
        }
      }
    }
  }
  return all;
}

}  // namespace spu
