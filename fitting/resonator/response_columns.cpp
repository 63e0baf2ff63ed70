#include "fitting/resonator/response_columns.h"

#include "fitting/data/traces/cables.h"
#include "spu/base/pi.h"

namespace spu {
namespace {

/// The squares of some sizes. Each is divided by the size of its neighbours, which leaves it the
/// noise of a size. Its own would have that noise in it.
MeasuredResponse Squared(MeasuredResponse sweep) {
  constexpr Index kEachSide = 2;
  const Eigen::ArrayXd squares =
      (sweep.values.col(0).real().array() / sweep.drive.array()).square();
  for (Index k = 0; k < squares.size(); ++k) {
    const Index first = std::max<Index>(0, k - kEachSide),
                count = std::min(squares.size(), k + kEachSide + 1) - first;
    sweep.drive[k] /= std::sqrt(squares.segment(first, count).mean() + 1e-300);
  }
  sweep.values = (squares * sweep.drive.array()).cast<Complex>();
  return sweep;
}

}  // namespace

ResponseColumns::ResponseColumns(MeasuredResponse measured)
    : response(measured.has_phase ? std::move(measured) : Squared(std::move(measured))) {
  const Band seen = response.Seen();
  layout = response.Layout();
  values = response.Observed(response.values);
  most_background = 5;
  needs_amplitudes = response.leak.size() == 0;
  centre_hz_ = (seen.low_hz + seen.high_hz) / 2;
  reach_hz_ = std::max(centre_hz_ - seen.low_hz, 1e-15 * centre_hz_);
  // In a narrow band the phase at the centre is free anyway, and would only couple to the delay.
  pivot_hz_ = IsNarrow(response.frequency_hz) ? centre_hz_ : 0;
  if (!response.has_phase) return;
  delay_unit_s = 1 / (kTwoPi * (seen.high_hz - pivot_hz_));
  delays_s = LikelyDelays(response, delay_unit_s);
}

Matrix ResponseColumns::ModeColumns(const Mode& mode, double delay_s) const {
  const bool leaks = response.leak.size() > 0;
  const ComplexVector driven = Driven(delay_s);
  ComplexMatrix columns(layout.points, leaks ? 4 : 2);
  const double omega = leaks ? kTwoPi * mode.hz / response.sample_rate_hz : 0;
  const Complex first = std::exp(omega * mode.Poles().first),
                second = std::exp(omega * mode.Poles().second);
  for (Index k = 0; k < layout.points; ++k) {
    const double hz = response.frequency_hz[k], x = hz / mode.hz;
    const Complex below((1 - x) * (1 + x), x / mode.quality);
    const Complex scaled = driven[k] / std::norm(below);
    columns(k, 0) = response.has_phase ? scaled * std::conj(below) : scaled;
    columns(k, 1) = response.has_phase ? columns(k, 0) * Complex(0, x) : scaled * below.real();
    if (!leaks) continue;
    // What rings on is a sum over samples, so it has the poles of the sampled mode.
    const Complex back = std::polar(1.0, -kTwoPi * hz / response.sample_rate_hz);
    columns(k, 2) = response.leak[k] / ((1.0 - first * back) * (1.0 - second * back));
    columns(k, 3) = columns(k, 2) * (1.0 - back);
    if (!stepped) continue;
    columns(k, 0) =
        omega * omega * driven[k] * back / ((1.0 - first * back) * (1.0 - second * back));
    columns(k, 1) = columns(k, 0) * (1.0 - back) / omega;
  }
  return Real(columns);
}

Matrix ResponseColumns::BackgroundColumns(int terms, double delay_s) const {
  const Eigen::ArrayXd across = (response.frequency_hz.array() - centre_hz_) / reach_hz_;
  const bool leaks = response.leak.size() > 0;
  const Index parts = layout.Parts();
  ComplexMatrix columns(layout.points, parts * terms + (leaks ? 2 : 0));
  ComplexVector term = Driven(delay_s);
  for (Index i = 0; i < terms; ++i, term.array() *= across) {
    columns.col(parts * i) = term;
    if (response.has_phase) columns.col(parts * i + 1) = term * Complex(0, 1);
  }
  // The ends leak through the delay and the background too.
  if (leaks) columns.rightCols(2) << response.leak, response.leak * Complex(0, 1);
  return Real(columns);
}

std::vector<Mode> ResponseColumns::Candidates(const Vector& residuals, double delay_s) const {
  const Vector& hz = response.frequency_hz;
  const ComplexVector driven = Driven(delay_s), left = Unstacked(residuals, layout);
  ComplexVector sums = ComplexVector::Zero(layout.points + 1);
  Vector powers = Vector::Zero(layout.points + 1);
  for (Index k = 0; k < layout.points; ++k) {
    sums[k + 1] = sums[k] + std::conj(driven[k]) * left[k];
    powers[k + 1] = powers[k] + std::norm(driven[k]);
  }
  std::vector<Mode> modes;
  for (Index width = 1; 2 * width < layout.points; width *= 2) {
    Index best = width;
    double most = 0;
    for (Index k = width; k + width <= layout.points; ++k) {
      const double below = powers[k] - powers[k - width], above = powers[k + width] - powers[k];
      const double moved =
          std::norm((sums[k + width] - sums[k]) / above - (sums[k] - sums[k - width]) / below) /
          (1 / below + 1 / above);
      if (moved > most) {
        most = moved;
        best = k;
      }
    }
    const double at = (hz[best - 1] + hz[best]) / 2,
                 span = hz[best + width - 1] - hz[best - width] + 1e-15 * at;
    modes.insert(modes.end(), {{at, at / span}, {at, 2.5 * at / span}});
  }
  for (double at = hz[layout.points - 1]; pivot_hz_ == 0 && at > hz[0]; at /= 3)
    modes.insert(modes.end(), {{at, 0.2}, {at, 1}});
  return modes;
}

ResponseColumns ResponseColumns::At(const Vector& frequency_hz) const {
  ResponseColumns there = *this;
  there.response.frequency_hz = frequency_hz;
  there.response.drive.setOnes(frequency_hz.size());
  there.layout.points = frequency_hz.size();
  return there;
}

Matrix ResponseColumns::Real(const ComplexMatrix& columns) const {
  if (!response.has_phase) return columns.real();
  return Stacked(columns).reshaped(2 * columns.rows(), columns.cols());
}

ComplexVector ResponseColumns::Driven(double delay_s) const {
  if (delay_s == 0) return response.drive.cast<Complex>();
  return response.drive.binaryExpr(response.frequency_hz, [&](double size, double hz) {
    return std::polar(size, -kTwoPi * (hz - pivot_hz_) * delay_s);
  });
}

}  // namespace spu
