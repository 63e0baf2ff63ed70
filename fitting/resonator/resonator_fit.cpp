#include "fitting/resonator/resonator_fit.h"

#include <numbers>

#include "fitting/likelihood/goodness.h"
#include "fitting/likelihood/residual_statistics.h"
#include "fitting/likelihood/welch_estimate.h"
#include "fitting/resonator/resonator_hint.h"
#include "fitting/resonator/resonator_model.h"
#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/linalg/dense.h"
#include "spu/signal/streams.h"

namespace spu {
namespace {

constexpr double kPi = std::numbers::pi;
constexpr Index kLeastBins = 12;

/// The variables are the resonance, Q, the variance and the floor.
class ResonatorProblem : public Estimator {
 public:
  ResonatorProblem(const ResonatorModel& model, const Vector& density, const ResonatorGuess& start,
                   double weight)
      : model_(model), values_(start) {
    constexpr double kNoPrior = 1e3;
    view_.channels = {0};
    view_.measured = density.transpose();
    view_.weight = weight;
    // The resonance moves in half widths of the peak, and the floor in the lowest level.
    const double lowest =
        std::abs(start.floor) +
        start.variance * model.Shape(start.resonance_hz, start.quality).minCoeff();
    Arrange({{{start.resonance_hz, Scaling::kLogarithm, 1 / (1 + 2 * start.quality), kNoPrior},
              {start.quality, Scaling::kLogarithm, 1, kNoPrior},
              {start.variance, Scaling::kLogarithm, 1, kNoPrior},
              {start.floor, Scaling::kLinear, lowest, kNoPrior}},
             {{0, 1, 2, 3}},
             {},
             200,
             1});
  }

  const ResonatorGuess& Found() const { return values_; }
  Vector Model() const { return Peak(0, 0).array() + values_.floor; }

 private:
  void MoveTo(const Vector& values) override {
    values_ = {values[0], values[1], values[2], values[3]};
  }

  /// Without the floor, and with the logarithms of the resonance and of Q moved.
  Vector Peak(double resonance, double quality) const {
    return values_.variance * model_.Shape(values_.resonance_hz * std::exp(resonance),
                                           values_.quality * std::exp(quality));
  }

  std::optional<Term> TermOf(size_t /*observation*/, bool with_derivatives) const override {
    constexpr double kStep = 1e-4;
    const Matrix peak = Peak(0, 0).transpose();
    std::vector<Matrix> spectra = {peak.array() + values_.floor};
    if (with_derivatives) {
      const double shift = kStep / (1 + 2 * values_.quality);
      spectra.emplace_back((Peak(shift, 0) - Peak(-shift, 0)).transpose() / (2 * shift));
      spectra.emplace_back((Peak(0, kStep) - Peak(0, -kStep)).transpose() / (2 * kStep));
      spectra.push_back(peak);
    }
    return Whittle(view_, spectra, with_derivatives);
  }

  const ResonatorModel& model_;
  View view_;
  ResonatorGuess values_;
};

std::vector<int> ChosenBins(const Vector& hz, const Vector& density,
                            const ResonatorOptions& options) {
  std::vector<int> bins;
  for (int k = 0; k < hz.size(); ++k) {
    const bool out = std::any_of(options.excluded.begin(), options.excluded.end(),
                                 [&](const Band& band) { return band.Contains(hz[k]); });
    if (hz[k] > 0 && density[k] > 0 && !out && (!options.band || options.band->Contains(hz[k])))
      bins.push_back(k);
  }
  if (std::ssize(bins) < kLeastBins) {
    Refuse(
        "the band holds {} frequencies with a signal, and a fit needs {}; the spectrum runs from "
        "{} to {}",
        bins.size(), kLeastBins, FormatSi(hz[0], "Hz"), FormatSi(hz[hz.size() - 1], "Hz"));
  }
  return bins;
}

void AddComponents(const ResonatorOptions& options, const Matrix& covariance, ResonatorFit& fit) {
  // With C = 1: the values, and the powers of the resonance, Q and the variance that they go with.
  const double omega = 2 * kPi * fit.resonance_hz.value, quality = fit.quality_factor.value;
  const std::vector<std::string> names = {"L", "R", "C", "kappa0"};
  const std::vector<double> values = {
      1 / (omega * omega), quality / omega, 1,
      fit.variance.value * (options.current ? 1 / omega : omega) / quality};
  const Matrix slopes =
      (Matrix(4, 3) << -2, 0, 0, -1, 1, 0, 0, 0, 0, options.current ? -1 : 1, -1, 1).finished();
  const std::vector<double> powers = {-1, -1, 1, options.current ? 0.0 : 2.0};
  const int known = options.known ? PositionOf(names, options.known->name) : -1;
  if (options.known && (known < 0 || !(options.known->value > 0))) {
    Refuse("--known {}: expected a positive L, R, C or kappa0", Printable(options.known->name));
  }
  if (known == 3 && (options.current || !fit.calibrated)) {
    Refuse(
        "--known kappa0 fixes nothing for a current, or a level that is not calibrated; give L, R "
        "or C");
  }
  for (int i = 0; i < 4; ++i) {
    if ((known < 0 && powers[i] != 0) || (i == 3 && !fit.calibrated)) continue;
    const double share = known < 0 ? 0 : powers[i] / powers[known];
    const Vector slope = slopes.row(i) - share * slopes.row(std::max(known, 0));
    const double value =
        values[i] * (options.known ? std::pow(options.known->value / values[known], share) : 1);
    fit.components.push_back(
        {names[i], value,
         value * std::sqrt(std::max(0.0, slope.dot(covariance.topLeftCorner(3, 3) * slope)))});
  }
}

/// Returns the factor by which a misfit should widen the error bars.
double Judge(const Vector& scatter, bool scatter_known, ResonatorFit& fit) {
  const Vector& hz = fit.frequency_hz;
  const SpectrumTest test(fit.measured.cwiseQuotient(fit.model), scatter, scatter_known);
  const WorstBand& band = test.band;
  if (test.p_value > 4 * kFalseAlarm) return 1;
  const Band where{hz[band.first], hz[band.first + band.count - 1]};
  fit.findings.push_back(
      {test.excess < kNegligibleMisfit ? finding::kSmallMisfit : finding::kMisfit, "",
       fmt::format("the spectrum is {} {} the model from {} to {}",
                   FormatPercent(std::abs(band.ratio - 1)), band.ratio > 1 ? "above" : "below",
                   FormatSi(where.low_hz, "Hz", 5), FormatSi(where.high_hz, "Hz", 5)),
       LikelyCause(band.count / 2, band.ratio), where, band.ratio - 1});
  return test.widening;
}

void CheckResolution(const ResonatorModel& model, ResonatorFit& fit) {
  const Vector& hz = fit.frequency_hz;
  const double resonance = fit.resonance_hz.value, width = resonance / fit.quality_factor.value;
  const auto inside = ((hz.array() - resonance).abs() < width / 2).count();
  if (fit.quality_factor.sigma > 0.5 * fit.quality_factor.value ||
      fit.resonance_hz.sigma > 0.25 * resonance) {
    fit.determined = false;
    fit.findings.push_back({finding::kMisfit, "", "the data do not determine a resonance",
                            "no peak in the band, or too few averages"});
  } else if (resonance < hz[0] || resonance > hz[hz.size() - 1]) {
    fit.findings.push_back(
        {finding::kUndetermined, "",
         "the resonance lies outside the band, so it rests on the model's shape alone"});
  } else if (static_cast<double>(inside) < (model.segment > 0 ? 0.5 : 4)) {
    fit.findings.push_back(
        {finding::kMisfit, "",
         fmt::format("only {} of the spectrum lie within the peak's width, so Q is unreliable",
                     Count(inside, "bin")),
         "too coarse a spectrum, or a tone"});
  }
}

ResonatorFit Fit(const ResonatorModel& model, const Vector& density, const Vector& known_scatter,
                 bool calibrated, const ResonatorOptions& options) {
  // The optimum does not depend on the weight, which may be known only from the residuals.
  constexpr double kProvisionalWeight = 1e3;
  const ResonatorGuess guess = GuessResonator(model, density);
  if (!(guess.variance > 0)) Refuse("no resonance shows in the spectrum");
  ResonatorProblem problem(model, density, guess, kProvisionalWeight);
  const bool converged = problem.Solve();
  const ResonatorGuess values = problem.Found();

  ResonatorFit fit;
  fit.frequency_hz = model.frequency_hz;
  fit.measured = density;
  fit.model = problem.Model();
  fit.calibrated = calibrated;
  fit.current = options.current;
  fit.aliased = model.sample_rate_hz.has_value();
  if (!converged) fit.findings.push_back({finding::kNotConverged, "", "the solver did not settle"});
  const Vector scatter = known_scatter.size() > 0
                             ? known_scatter
                             : EstimateScatter(density.cwiseQuotient(fit.model), options.averages);
  fit.averages = 1 / scatter[0];
  const double widening = Judge(scatter, known_scatter.size() > 0 || options.averages, fit);
  const Matrix covariance =
      widening * widening *
      ResonatorProblem(model, density, values, WeightOf(scatter)).Covariance();
  const Vector sigmas = covariance.diagonal().cwiseAbs().cwiseSqrt();
  fit.resonance_hz = {"resonance_hz", values.resonance_hz, values.resonance_hz * sigmas[0]};
  fit.quality_factor = {"quality_factor", values.quality, values.quality * sigmas[1]};
  fit.variance = {"variance", values.variance, values.variance * sigmas[2]};
  fit.floor = {"floor", values.floor, sigmas[3]};
  AddComponents(options, covariance, fit);
  CheckResolution(model, fit);
  if (!calibrated)
    fit.findings.push_back(
        {finding::kUncalibrated, "",
         "the spectrum's level is not a density in volts, so only its shape is fitted"});
  fit.acceptable = !AnyFails(fit.findings);
  return fit;
}

ResonatorFit FitSpectrum(const Vector& frequency_hz, const Vector& density,
                         std::optional<double> sample_rate_hz, bool calibrated,
                         const ResonatorOptions& options) {
  if (frequency_hz.size() != density.size() || density.size() == 0 || !density.allFinite() ||
      !frequency_hz.allFinite()) {
    Refuse("a spectrum needs one finite density for each frequency");
  }
  if (!std::is_sorted(frequency_hz.begin(), frequency_hz.end()))
    Refuse("the frequencies must rise");
  if (options.averages && !(*options.averages > 0))
    Refuse("the number of averages must be positive");
  ResonatorOptions narrowed = options;
  if (sample_rate_hz && frequency_hz.size() > 3) {
    // Taking off each segment's mean lowers the first bins, and the last is not doubled.
    narrowed.excluded.push_back({0, frequency_hz[0] == 0 ? frequency_hz[1] : 0});
    narrowed.excluded.push_back(
        {*sample_rate_hz * (0.5 - 1e-9), std::numeric_limits<double>::infinity()});
  }
  const std::vector<int> bins = ChosenBins(frequency_hz, density, narrowed);
  return Fit({options.current, frequency_hz(bins), sample_rate_hz}, density(bins), {}, calibrated,
             options);
}

ResonatorFit FitWaveform(const SampleStream& stream, int64_t samples, double sample_rate_hz,
                         int channel, const ResonatorOptions& options) {
  if (samples < 256) Refuse("there are {} samples, and a fit needs 256", samples);
  const SampleStream one = ChannelOf(stream, channel);
  const ChannelMoments moments = MeasureMoments(one, samples)[0];
  if (moments.variance == 0) Refuse("the channel is constant");
  const auto fit_with = [&](int segment) {
    const WelchEstimate& estimator = WelchEstimate::For(segment);
    const Spectra spectra = Welch(one, sample_rate_hz, estimator.Options({moments.mean}));
    const Vector hz = Vector::LinSpaced(segment / 2, 0, spectra.Frequency(segment / 2 - 1));
    const std::vector<int> bins = ChosenBins(hz, spectra.power.col(0), options);
    return Fit({options.current, hz(bins), sample_rate_hz, segment, bins}, spectra.power(bins, 0),
               estimator.Scatter(spectra.averages), true, options);
  };
  // A first fit finds the decay, which a second needs only if its segments were too short.
  const double band_hz =
      options.band ? std::max(options.band->high_hz - options.band->low_hz, 1e-9 * sample_rate_hz)
                   : sample_rate_hz / 2;
  const int segment = WelchEstimate::SegmentFor(
      std::max(std::min(static_cast<double>(samples) / 2000, 400.0), 20 * sample_rate_hz / band_hz),
      samples);
  ResonatorFit fit = fit_with(segment);
  const double quality = fit.quality_factor.value;
  const int longer = WelchEstimate::SegmentFor(
      std::max(quality, 0.5 / quality) * sample_rate_hz / (kPi * fit.resonance_hz.value), samples);
  if (longer > segment) fit = fit_with(longer);
  if (const double share = moments.ClippedShare(samples); share > 0) {
    fit.findings.push_back({finding::kClipping,
                            "",
                            fmt::format("{} of the samples are clipped", FormatPercent(share)),
                            "",
                            {},
                            share});
    fit.acceptable &= share < kHarmfulClipping;
  }
  return fit;
}

}  // namespace

ResonatorFit FitResonator(const Vector& frequency_hz, const Vector& density,
                          std::optional<double> sample_rate_hz, bool calibrated,
                          const ResonatorOptions& options) {
  const Refit refit = [&](const ResonatorOptions& chosen, std::optional<double> rate_hz) {
    return FitSpectrum(frequency_hz, density, rate_hz ? rate_hz : sample_rate_hz, calibrated,
                       chosen);
  };
  ResonatorFit fit = refit(options, {});
  AddHint(fit, options, sample_rate_hz ? std::nullopt : std::optional(2 * frequency_hz.maxCoeff()),
          refit);
  return fit;
}

ResonatorFit FitResonator(const SampleStream& stream, int64_t samples, double sample_rate_hz,
                          int channel, const ResonatorOptions& options) {
  const Refit refit = [&](const ResonatorOptions& chosen, std::optional<double>) {
    return FitWaveform(stream, samples, sample_rate_hz, channel, chosen);
  };
  ResonatorFit fit = refit(options, {});
  AddHint(fit, options, {}, refit);
  return fit;
}

}  // namespace spu
