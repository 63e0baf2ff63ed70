#include <bit>
#include <memory>

#include "fitting/data/traces/free_decay.h"
#include "fitting/resonator/evidence.h"
#include "fitting/resonator/modal_search.h"
#include "spu/base/pi.h"
#include "spu/linalg/exponential.h"
#include "spu/signal/fft.h"

namespace spu {
namespace {

class DecayData : public ModalData {
 public:
  explicit DecayData(const FreeDecay& decay) : rate_hz_(decay.sample_rate_hz) {
    layout = decay.Layout();
    values = decay.Values();
    // An offset, and perhaps a drift and its bend.
    least_background = 1;
    most_background = 3;
  }

  /// The voltage of a tank that starts with a unit of voltage, or of current.
  Matrix ModeColumns(const Mode& mode, double /*delay_s*/) const override {
    const double omega = 2 * kPi * mode.hz / rate_hz_;
    const Eigen::Matrix2d step =
        Exponential((Matrix(2, 2) << -omega / mode.quality, -omega, omega, 0).finished()).Value();
    Matrix columns = Matrix::Zero(layout.points, 2);
    Eigen::RowVector2d read(1, 0);
    for (Index k = 0; k < layout.points && read.squaredNorm() > 1e-60; ++k, read *= step)
      columns.row(k) = read;
    return columns;
  }

  Matrix BackgroundColumns(int terms, double /*delay_s*/) const override {
    Matrix columns = Matrix::Ones(layout.points, terms);
    for (int term = 1; term < terms; ++term)
      columns.col(term) =
          columns.col(term - 1).cwiseProduct(Vector::LinSpaced(layout.points, -1, 1));
    return columns;
  }

  /// For each of a ladder of decay times: a real pole, and the frequency that a matched filter
  /// finds.
  std::vector<Mode> Candidates(const Vector& residuals, double /*delay_s*/) const override {
    constexpr double kDecaysSeen = 4, kOverdamped = 0.3;
    const auto points = static_cast<double>(layout.points);
    std::vector<Mode> modes;
    for (double decay = 2 * points; decay > 1; decay /= 3) {
      const auto used = static_cast<Index>(std::min(points, kDecaysSeen * decay));
      const auto size = static_cast<Index>(std::bit_ceil(static_cast<uint64_t>(3 * used)));
      ComplexVector windowed = ComplexVector::Zero(size);
      windowed.head(used) =
          residuals.head(used).array() *
          Eigen::ArrayXd::LinSpaced(used, 0, static_cast<double>(1 - used) / decay).exp();
      const Vector power = Transform(windowed).head(size / 2).cwiseAbs2();
      Index peak = 0;
      for (Index k = 1; k + 1 < power.size(); ++k) {
        if (power[k] > std::max(power[k - 1], power[k + 1]) &&
            (peak == 0 || power[k] > power[peak]))
          peak = k;
      }
      const double ringing = 2 * kPi * static_cast<double>(peak) / static_cast<double>(size),
                   omega = std::hypot(ringing, 1 / decay);
      modes.push_back({omega * rate_hz_ / (2 * kPi), omega * decay / 2});
      modes.push_back({rate_hz_ / (2 * kPi * decay * kOverdamped), kOverdamped});
    }
    return modes;
  }

 private:
  double rate_hz_;
};

/// A mode that does not measurably fade within the record is hum or another tone.
bool IsTone(const ResonatorPeak& peak, const FreeDecay& decay) {
  const double seconds = static_cast<double>(decay.count) / decay.sample_rate_hz;
  return !IsClear(peak) && peak.resonance_hz.value * seconds > 0.5 &&
         kPi * peak.resonance_hz.value * seconds < peak.quality_factor.value;
}

/// Each mode's rms over the stretch; 0 for a tone.
std::vector<double> Strengths(const ModalFit& fit, const ModalData& data, const FreeDecay& decay) {
  std::vector<double> strengths(fit.shape.modes.size());
  for (size_t m = 0; m < strengths.size(); ++m) {
    if (!IsTone(fit.Peak(m), decay)) strengths[m] = fit.PartOf(data, m).norm();
  }
  return strengths;
}

/// A quick first test, by one mode alone: it holds much of the signal, or stands far above the
/// rest.
bool MayBeADecay(const std::shared_ptr<const DecayData>& data) {
  constexpr double kOfTheRest = 0.6, kLeastSigmas = 3, kSigmasOfStep = 6;
  const ModalFit fit = FitOneMode(data);
  if (fit.shape.modes.empty()) return false;
  const Vector signal = fit.PartOf(*data, 0);
  // A slow mode follows any drift for a while, so it must do better than one that rings.
  if (fit.shape.modes[0].quality < 1)
    return (signal.maxCoeff() - signal.minCoeff()) * std::sqrt(signal.size()) >
           kSigmasOfStep * fit.residuals.norm();
  return signal.norm() > kOfTheRest * fit.residuals.norm() ||
         signal.cwiseAbs().maxCoeff() * std::sqrt(signal.size()) >
             kLeastSigmas * fit.residuals.norm();
}

/// Noise that drives a sharp resonator also swells and fades. But it is explained as well without
/// a mode, as correlated noise, and a mode leaves much of it.
bool IsClearlyADecay(const ModalFit& fit, double score_without, const Vector& signal) {
  constexpr double kLeastGain = 15, kLeastSigmas = 5;
  const double rms = std::sqrt(fit.residuals.squaredNorm() / static_cast<double>(signal.size()));
  return fit.score < score_without - kLeastGain &&
         signal.cwiseAbs().maxCoeff() > kLeastSigmas * rms;
}

}  // namespace

std::optional<ResonatorEvidence> ExamineRingdown(FreeDecay decay, bool stated) {
  auto data = std::make_shared<const DecayData>(decay);
  if (!stated && !MayBeADecay(data)) return std::nullopt;
  double score_without = 0;
  ModalFit fit = SearchModes(data, &score_without);
  std::vector<double> strengths = Strengths(fit, *data, decay);
  Vector signal = Vector::Zero(decay.count);
  for (size_t m = 0; m < strengths.size(); ++m) {
    if (strengths[m] > 0) signal += fit.PartOf(*data, m);
  }
  if (!stated && !IsClearlyADecay(fit, score_without, signal)) return std::nullopt;
  for (int round = 0; round < 2 && decay.SkipDisturbedStart(fit.residuals); ++round) {
    data = std::make_shared<const DecayData>(decay);
    fit = SearchModes(data);
    strengths = Strengths(fit, *data, decay);
  }

  ResonatorEvidence evidence{
      .doubt = "a signal that does not fade within the record, or only noise",
      .seen = {0, decay.sample_rate_hz / 2}};
  ResonatorFit& result = evidence.fit;
  result.response = "ringdown";
  result.findings.push_back(decay.Described());
  if (!strengths.empty()) {
    const size_t main = MainMode(fit, strengths);
    fit = Settled(data, std::move(fit), main);
    evidence.likelihood = fit.likelihood;
    evidence.optimum = fit.optimum;
  }
  signal = Vector::Zero(decay.count);
  for (size_t m = 0; m < fit.shape.modes.size(); ++m) {
    const ResonatorPeak peak = fit.Peak(m);
    const Vector part = fit.PartOf(*data, m);
    if (IsClear(peak)) result.peaks.push_back(peak);
    if (!IsTone(peak, decay)) {
      signal += part;
      continue;
    }
    const double hz = peak.resonance_hz.value;
    result.lines.push_back({hz, "", part.norm() / std::sqrt(part.size()), {hz, hz}});
  }
  const TraceMisfit misfit(data->layout, fit.residuals, signal, fit.noise);
  if (!signal.isZero(0))
    AddMisfit(misfit, "a loss that depends on the amplitude, or clipping", result);
  result.traces = {decay.Shown(0, fit.model, fit.noise)};
  return evidence;
}

}  // namespace spu
