#include "fitting/data/traces/measured_response.h"

#include <algorithm>

#include "fitting/core/findings.h"
#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/units.h"
#include "spu/signal/fft.h"

namespace spu {
namespace {

/// Neighbouring frequencies are pooled where the response is flat, down to about so many points.
constexpr Index kPointsOfDrive = 1024, kPointsOfSweep = 4096;
/// The coherence is a mean over at least so many frequencies.
constexpr Index kCoherenceBins = 16;

/// A response before any of its frequencies are pooled.
struct Bins {
  Vector hz;
  ComplexVector drive;
  ComplexMatrix outputs;
};

/// Whether the response changes along some bins by more than a small share, and more than chance.
/// Pooling them would then bend it by over a third of the square of that share.
bool Slopes(const Bins& bins, Index first, Index count) {
  constexpr double kMostChange = 0.005, kChance = 9, kFewToJudge = 4;
  const auto drive = bins.drive.segment(first, count);
  const Vector power = drive.cwiseAbs2();
  const double centre = power.dot(bins.hz.segment(first, count)) / power.sum(),
               reach = (bins.hz[first + count - 1] - bins.hz[first]) / 2;
  if (reach > 4 * kMostChange * centre) return true;
  const ComplexVector tilted =
      drive.array() * (bins.hz.segment(first, count).array() - centre).cast<Complex>();
  for (Index trace = 0; trace < bins.outputs.cols(); ++trace) {
    const auto output = bins.outputs.col(trace).segment(first, count);
    const Complex level = drive.dot(output) / power.sum(),
                  slope = tilted.dot(output) / (tilted.squaredNorm() + 1e-300);
    const double noise = static_cast<double>(count) < kFewToJudge
                             ? 0
                             : (output - level * drive - slope * tilted).squaredNorm() /
                                   static_cast<double>(count - 2);
    // A peak that is narrower than the bins together has no slope, and passes for their noise.
    if (noise * static_cast<double>(count) > output.squaredNorm() / 4 &&
        output.cwiseAbs2().maxCoeff() > std::max(kChance * noise, output.squaredNorm() / 4))
      return true;
    if (std::abs(slope) * reach > kMostChange * std::abs(level) &&
        std::norm(slope) * tilted.squaredNorm() > kChance * noise)
      return true;
  }
  return false;
}

void AddPools(const Bins& bins, Index first, Index count,
              std::vector<std::pair<Index, Index>>& pools) {
  if (count == 1 || !Slopes(bins, first, count)) return void(pools.emplace_back(first, count));
  AddPools(bins, first, count / 2, pools);
  AddPools(bins, first + count / 2, count - count / 2, pools);
}

Eigen::RowVectorXd Coherence(const Bins& bins, Index first, Index count) {
  const Index wide = std::min(std::max(count, kCoherenceBins), bins.hz.size());
  first = std::clamp<Index>(first - (wide - count) / 2, 0, bins.hz.size() - wide);
  const auto drive = bins.drive.segment(first, wide);
  const auto outputs = bins.outputs.middleRows(first, wide);
  return drive.adjoint().lazyProduct(outputs).cwiseAbs2().array() /
         (drive.squaredNorm() * outputs.colwise().squaredNorm().array() + 1e-300);
}

/// Each pool is projected on its drive, which leaves a point the noise of one bin.
MeasuredResponse Pooled(const Bins& bins, Index wanted, double sample_rate_hz) {
  const Index size = bins.hz.size(), widest = std::max<Index>(1, size / wanted);
  std::vector<std::pair<Index, Index>> pools;
  for (Index first = 0; first < size; first += widest)
    AddPools(bins, first, std::min(widest, size - first), pools);
  const Index points = std::ssize(pools), of_drive = sample_rate_hz > 0 ? points : 0;
  MeasuredResponse response{Vector(points),
                            Vector(points),
                            ComplexVector(of_drive),
                            ComplexMatrix(points, bins.outputs.cols()),
                            Matrix(of_drive, bins.outputs.cols()),
                            sample_rate_hz};
  for (Index k = 0; k < points; ++k) {
    const auto [first, count] = pools[k];
    const ComplexVector unit = bins.drive.segment(first, count).normalized();
    response.drive[k] = bins.drive.segment(first, count).norm();
    response.frequency_hz[k] = unit.cwiseAbs2().dot(bins.hz.segment(first, count));
    response.values.row(k) = unit.adjoint().lazyProduct(bins.outputs.middleRows(first, count));
    if (of_drive == 0) continue;
    response.leak[k] = std::conj(unit.sum());
    response.coherence.row(k) = Coherence(bins, first, count);
  }
  return response;
}

/// The bins at which the drive is more than its own channel's noise. Where it is not, the response
/// would come out too low.
std::vector<int> DrivenBins(const Bins& bins) {
  constexpr Index kStretches = 16;
  // Noise reaches the first of these times its median in one bin of a million. A drive that is
  // nowhere the second times above its quietest stretch is itself that broad.
  constexpr double kAboveNoise = 20, kLeastContrast = 1e3, kSureCoherence = 0.99;
  const Vector power = bins.drive.cwiseAbs2();
  const Index size = power.size(), width = std::max<Index>(1, size / kStretches);
  double quietest = power.maxCoeff();
  for (Index first = 0; first + width <= size; first += width) {
    Vector some = power.segment(first, width);
    std::nth_element(some.begin(), some.begin() + width / 2, some.end());
    quietest = std::min(quietest, some[width / 2]);
  }
  const double loud = power.squaredNorm() / power.sum(),
               least = loud > kLeastContrast * quietest ? kAboveNoise * quietest : 0;
  std::vector<int> driven = Indices(static_cast<int>(size));
  std::erase_if(driven, [&](int k) {
    if (!(power[k] > 1e-20 * loud)) return true;
    if (power[k] > least) return false;
    // A step is faint at high frequency, but smooth, and its response is no less sure for that.
    const Index first = std::clamp<Index>(k - kCoherenceBins / 2, 0, size - 1);
    const double around = power.segment(first, std::min(kCoherenceBins, size - first)).mean();
    return around > 2 * power[k] || Coherence(bins, k, 1).maxCoeff() < kSureCoherence;
  });
  return driven;
}

}  // namespace

MeasuredResponse MeasuredResponse::Within(const std::optional<Band>& band,
                                          const std::vector<Band>& excluded) const {
  std::vector<int> kept = Indices(static_cast<int>(frequency_hz.size()));
  std::erase_if(kept, [&](int k) {
    const auto holds = [&](const Band& one) { return one.Contains(frequency_hz[k]); };
    return (band && !holds(*band)) || std::any_of(excluded.begin(), excluded.end(), holds);
  });
  if (kept.empty())
    Refuse("the band holds no frequency of the response, which runs from {} to {}",
           FormatSi(frequency_hz.minCoeff(), "Hz"), FormatSi(frequency_hz.maxCoeff(), "Hz"));
  return Points(kept);
}

Vector MeasuredResponse::Observed(const ComplexMatrix& traces) const {
  return has_phase ? Stacked(traces) : Vector(traces.cwiseAbs().reshaped());
}

Vector MeasuredResponse::ObservedChange(const ComplexMatrix& traces,
                                        const ComplexMatrix& change) const {
  if (has_phase) return Stacked(change);
  return ((traces.conjugate().array() * change.array()).real() /
          (traces.array().abs2() + 1e-300).sqrt())
      .reshaped();
}

MeasuredResponse MeasuredResponse::Points(const std::vector<int>& kept) const {
  MeasuredResponse part{frequency_hz(kept), drive(kept), {}, values(kept, Eigen::all), {},
                        sample_rate_hz,     has_phase};
  if (leak.size() == 0) return part;
  part.leak = leak(kept);
  part.coherence = coherence(kept, Eigen::all);
  return part;
}

Vector MeasuredResponse::NoiseGain(const Vector& model) const {
  if (leak.size() == 0) return model;
  return Stacked((drive.mean() * drive.cwiseInverse()).asDiagonal() * Unstacked(model, Layout()));
}

FittedTrace MeasuredResponse::Shown(Index trace, const Vector& model, const Vector& leaked,
                                    const ResidualNoise& noise) const {
  const ComplexVector of_ends = Unstacked(leaked, Layout()).col(trace);
  return {.axis = frequency_hz,
          .measured = (values.col(trace) - of_ends).array() / drive.array(),
          .model = (Unstacked(model, Layout()).col(trace) - of_ends).array() / drive.array(),
          .sigma = noise.Sigmas(trace).cwiseQuotient(drive),
          .coherence = coherence.size() > 0 ? Vector(coherence.col(trace)) : Vector(),
          .has_phase = has_phase};
}

MeasuredResponse Thinned(const MeasuredResponse& sweep) {
  constexpr double kFewPoints = 128;
  const Index steps = sweep.frequency_hz.size() - 1;
  const Eigen::ArrayXcd values = sweep.values.col(0).array() / sweep.drive.array();
  const Eigen::ArrayXd moves = (values.tail(steps) - values.head(steps)).abs() /
                               (values.tail(steps).abs() + values.head(steps).abs() + 1e-300);
  const double all_moves = moves.sum() + 1e-300;
  std::vector<int> kept = {0};
  double due = 0;
  for (int k = 0; k < steps; ++k) {
    due += kFewPoints / 2 * (1 / static_cast<double>(steps) + moves[k] / all_moves);
    if (due < 1 && k + 1 < steps && static_cast<double>(steps) > kFewPoints) continue;
    kept.push_back(k + 1);
    due = std::fmod(due, 1);
  }
  return sweep.Points(kept);
}

Finding OtherSignOfPhase(const std::string& part) {
  return {finding::kChosen, part,
          "the phase has the other sign, so that a lag is positive; it is turned round, as only "
          "that makes a stable circuit"};
}

MeasuredResponse ResponseOfSweep(const FrequencySweep& sweep, const std::vector<int>& traces) {
  // At 0 Hz a capacitor or an inductor may leave the response without a value.
  const Index size = (sweep.frequency_hz.array() > 0).count();
  if (size == 0) Refuse("the sweep has no frequency above 0");
  Bins bins{sweep.frequency_hz.tail(size), ComplexVector::Ones(size),
            ComplexMatrix(size, traces.size())};
  for (Index i = 0; i < bins.outputs.cols(); ++i)
    bins.outputs.col(i) = sweep.traces.at(traces[i]).values.tail(size);
  MeasuredResponse response = Pooled(bins, kPointsOfSweep, 0);
  response.has_phase = sweep.traces[traces.at(0)].has_phase;
  return response;
}

MeasuredResponse ResponseToDrive(const Matrix& samples, double sample_rate_hz) {
  constexpr Index kLeastSamples = 64;
  const Index count = samples.cols(), size = (count - 1) / 2;
  if (count < kLeastSamples)
    Refuse("there are {} samples, and a fit needs {}", count, kLeastSamples);
  if (samples.row(0).minCoeff() == samples.row(0).maxCoeff())
    Refuse("the input is constant, so it drives nothing; without --input, a ring-down is fitted");
  // The offsets are in the first bin alone, which is left out.
  const auto transform = [&](Index row) -> ComplexVector {
    return Transform(samples.row(row).transpose().cast<Complex>()).segment(1, size) /
           std::sqrt(static_cast<double>(count));
  };
  const double bin_hz = sample_rate_hz / static_cast<double>(count);
  Bins bins{Vector::LinSpaced(size, bin_hz, bin_hz * static_cast<double>(size)), transform(0),
            ComplexMatrix(size, samples.rows() - 1)};
  for (Index i = 0; i < bins.outputs.cols(); ++i) bins.outputs.col(i) = transform(1 + i);
  const std::vector<int> driven = DrivenBins(bins);
  if (driven.empty()) Refuse("the input has nothing below half the sample rate");
  return Pooled({bins.hz(driven), bins.drive(driven), bins.outputs(driven, Eigen::all)},
                kPointsOfDrive, sample_rate_hz);
}

}  // namespace spu
