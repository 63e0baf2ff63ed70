#include "fitting/resonator/decay_columns.h"

#include <bit>

#include "spu/base/pi.h"
#include "spu/linalg/dense.h"
#include "spu/linalg/exponential.h"
#include "spu/signal/fft.h"

namespace spu {
namespace {

/// Each decay time that is tried is this many times as short as the one before.
constexpr double kDecayLadder = 3;

/// What a tank's voltage and current become in one sample.
Eigen::Matrix2d StepOf(const Mode& mode, double rate_hz) {
  const double omega = 2 * kPi * mode.hz / rate_hz;
  return Exponential((Matrix(2, 2) << -omega / mode.quality, -omega, omega, 0).finished()).Value();
}

/// The rows `read`, `read` · step, and so on.
Matrix Powers(Eigen::RowVector2d read, const Eigen::Matrix2d& step, Index count) {
  Matrix rows = Matrix::Zero(count, 2);
  for (Index k = 0; k < count && read.squaredNorm() > 1e-60; ++k, read *= step) rows.row(k) = read;
  return rows;
}

/// The frequency, in cycles a point, at which a filter that is matched to a decay time finds most.
/// It is sought from 0 up to `highest`.
double MatchedPeak(const ComplexVector& trace, double decay, double highest) {
  constexpr double kDecaysSeen = 4;
  const auto used =
      static_cast<Index>(std::min(static_cast<double>(trace.size()), kDecaysSeen * decay));
  const auto size = static_cast<Index>(std::bit_ceil(static_cast<uint64_t>(3 * used)));
  ComplexVector windowed = ComplexVector::Zero(size);
  windowed.head(used) =
      trace.head(used).array() *
      Eigen::ArrayXd::LinSpaced(used, 0, static_cast<double>(1 - used) / decay).exp();
  const Vector power =
      Transform(windowed).head(static_cast<Index>(highest * static_cast<double>(size))).cwiseAbs2();
  Index peak = 0;
  for (Index k = 1; k + 1 < power.size(); ++k) {
    if (power[k] > std::max(power[k - 1], power[k + 1]) && (peak == 0 || power[k] > power[peak]))
      peak = k;
  }
  return static_cast<double>(peak) / static_cast<double>(size);
}

/// The mode that rings at so many cycles a sample, and falls to 1/e in so many samples.
Mode RingingMode(double cycles, double decay, double rate_hz) {
  const double omega = std::hypot(2 * kPi * cycles, 1 / decay);
  return {omega * rate_hz / (2 * kPi), omega * decay / 2};
}

}  // namespace

DecayColumns::DecayColumns(const FreeDecay& decay) : rate_hz_(decay.sample_rate_hz) {
  layout = decay.Layout();
  values = decay.Values();
  // An offset, and perhaps a drift and its bend.
  least_background = 1;
  most_background = 3;
}

Matrix DecayColumns::ModeColumns(const Mode& mode, double /*delay_s*/) const {
  return Powers({1, 0}, StepOf(mode, rate_hz_), layout.points);
}

Matrix DecayColumns::BackgroundColumns(int terms, double /*delay_s*/) const {
  Matrix columns = Matrix::Ones(layout.points, terms);
  for (int term = 1; term < terms; ++term)
    columns.col(term) = columns.col(term - 1).cwiseProduct(Vector::LinSpaced(layout.points, -1, 1));
  return columns;
}

/// For each of a ladder of decay times: a real pole, and the frequency that a matched filter finds.
std::vector<Mode> DecayColumns::Candidates(const Vector& residuals, double /*delay_s*/) const {
  constexpr double kOverdamped = 0.3;
  const ComplexVector trace = residuals;
  std::vector<Mode> modes;
  for (double decay = 2 * static_cast<double>(layout.points); decay > 1; decay /= kDecayLadder) {
    modes.push_back(RingingMode(MatchedPeak(trace, decay, 0.5), decay, rate_hz_));
    modes.push_back({rate_hz_ / (2 * kPi * decay * kOverdamped), kOverdamped});
  }
  return modes;
}

EnvelopeColumns::EnvelopeColumns(const Vector& volts, double rate_hz, Index block,
                                 std::vector<double> carriers)
    : rate_hz_(rate_hz), carriers_(std::move(carriers)), waves_(block, 2 * carriers_.size()) {
  layout = {volts.size() / block, std::ssize(carriers_), true};
  least_background = most_background = 1;
  const auto turn = [&](Index sample, Index carrier) {
    return std::polar(1.0,
                      -kTwoPi * std::fmod(carriers_[carrier] * static_cast<double>(sample), 1));
  };
  for (Index c = 0; c < layout.traces; ++c) {
    Eigen::ArrayXcd wave = Eigen::ArrayXcd::NullaryExpr(block, [&](Index k) { return turn(k, c); });
    wave = (wave - wave.mean()).eval() * (2 / static_cast<double>(block));
    waves_.middleCols(2 * c, 2) << wave.real(), wave.imag();
  }
  turns_ = ComplexMatrix::NullaryExpr(layout.points, layout.traces,
                                      [&](Index k, Index c) { return turn(k * block, c); });
  values = Turned(Product(waves_.transpose().eval(),
                          Eigen::Map<const Matrix>(volts.data(), block, layout.points))
                      .transpose());
}

Vector EnvelopeColumns::Turned(const Matrix& sums) const {
  ComplexMatrix traces(layout.points, layout.traces);
  traces.real() = sums(Eigen::all, Eigen::seq(0, Eigen::last, 2));
  traces.imag() = sums(Eigen::all, Eigen::seq(1, Eigen::last, 2));
  return Stacked(traces.cwiseProduct(turns_));
}

Matrix EnvelopeColumns::ModeColumns(const Mode& mode, double /*delay_s*/) const {
  const Index block = waves_.rows();
  const Matrix reads =
      waves_.transpose().lazyProduct(Powers({1, 0}, StepOf(mode, rate_hz_), block));
  const Eigen::Matrix2d leap = StepOf(mode, rate_hz_ / static_cast<double>(block));
  std::array<Matrix, 2> sums;
  sums.fill(Matrix(layout.points, reads.rows()));
  for (Index k = 0; k < reads.rows(); ++k) {
    const Matrix rows = Powers(reads.row(k), leap, layout.points);
    for (const int start : {0, 1}) sums.at(start).col(k) = rows.col(start);
  }
  return (Matrix(layout.Rows(), 2) << Turned(sums[0]), Turned(sums[1])).finished();
}

Matrix EnvelopeColumns::BackgroundColumns(int /*terms*/, double /*delay_s*/) const {
  return Matrix::Zero(layout.Rows(), 0);
}

std::vector<Mode> EnvelopeColumns::Candidates(const Vector& residuals, double /*delay_s*/) const {
  const auto block = static_cast<double>(waves_.rows());
  ComplexMatrix traces = Unstacked(residuals, layout);
  // This puts each carrier in the middle of the frequencies that are searched.
  traces(Eigen::seq(1, Eigen::last, 2), Eigen::all) *= -1;
  std::vector<Mode> modes;
  for (Index c = 0; c < layout.traces; ++c) {
    for (double decay = 2 * static_cast<double>(layout.points); decay > 1; decay /= kDecayLadder) {
      const double offset = (MatchedPeak(traces.col(c), decay, 1) - 0.5) / block;
      modes.push_back(RingingMode(carriers_[c] + offset, decay * block, rate_hz_));
    }
  }
  return modes;
}

}  // namespace spu
