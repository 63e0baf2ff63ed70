#include "fitting/resonator/resonator_fit.h"

#include <ceres/ceres.h>

#include <numbers>

#include "fitting/likelihood/estimator.h"
#include "fitting/likelihood/goodness.h"
#include "fitting/likelihood/quiet_solver.h"
#include "fitting/likelihood/residual_statistics.h"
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
using Variables = Eigen::Vector4d;

/// The variables are all 0 at the guess: the logarithms of the resonance (in half widths), of Q and
/// of the variance, and the floor in units of the lowest level.
class Likelihood : public ceres::CostFunction {
 public:
  Likelihood(const ResonatorModel& model, const Vector& density)
      : model_(model),
        density_(density),
        guess_(GuessResonator(model, density)),
        width_(1 / (1 + 2 * guess_.quality)) {
    if (!(guess_.variance > 0)) Refuse("no resonance shows in the spectrum");
    floor_unit_ = guess_.floor +
                  guess_.variance * model.Shape(guess_.resonance_hz, guess_.quality).minCoeff();
    set_num_residuals(static_cast<int>(density.size()));
    mutable_parameter_block_sizes()->push_back(4);
  }

  ResonatorGuess Values(const Variables& x) const {
    const Variables safe = x.cwiseMax(-15).cwiseMin(15);
    return {guess_.resonance_hz * std::exp(std::clamp(width_ * x[0], -10.0, 10.0)),
            guess_.quality * std::exp(safe[1]), guess_.variance * std::exp(safe[2]),
            guess_.floor + floor_unit_ * x[3]};
  }

  /// Turns sigmas of the variables into those of three logarithms and the floor.
  Variables Units() const { return {width_, 1, 1, floor_unit_}; }

  Vector Model(const Variables& x) const {
    const ResonatorGuess values = Values(x);
    return (values.variance * model_.Shape(values.resonance_hz, values.quality)).array() +
           values.floor;
  }

  /// Of the logarithm of the model.
  Matrix Jacobian(const Variables& x, const Vector& model) const {
    constexpr double kStep = 1e-4;
    Matrix jacobian(model.size(), 4);
    for (int i = 0; i < 4; ++i) {
      const Variables step = kStep * Variables::Unit(i);
      jacobian.col(i) = (Model(x + step) - Model(x - step)).cwiseQuotient(model) / (2 * kStep);
    }
    return jacobian;
  }

  /// Deviance residuals, whose squares add up to the Whittle likelihood.
  bool Evaluate(const double* const* at, double* residuals, double** jacobians) const override {
    const Variables x(at[0]);
    const Vector model = Model(x);
    if (!(model.array() > 0).all() || !model.allFinite()) return false;
    const Eigen::ArrayXd excess = density_.array() / model.array() - 1;
    Eigen::Map<Eigen::ArrayXd> out(residuals, model.size());
    out = excess.sign() * (2 * (excess - (density_.array() / model.array()).log())).max(0).sqrt();
    if (jacobians != nullptr && jacobians[0] != nullptr) {
      const Vector slope = (excess.abs() > 1e-5).select(-excess / out, -1);
      Eigen::Map<Matrix>(jacobians[0], 4, model.size()) =
          (slope.asDiagonal() * Jacobian(x, model)).transpose();
    }
    return true;
  }

 private:
  const ResonatorModel& model_;
  const Vector& density_;
  ResonatorGuess guess_;
  double width_, floor_unit_ = 0;
};

/// The covariance between bins, from how ratios differ with distance. A smooth misfit hardly shows
/// there.
Vector EstimateScatter(const Vector& ratios, std::optional<double> averages) {
  const Index size = ratios.size(), reach = std::clamp<Index>(size / 16, 1, 8);
  const auto differing = [&](Index apart) {
    return (ratios.tail(size - apart) - ratios.head(size - apart)).squaredNorm() /
           (2 * static_cast<double>(size - apart));
  };
  const double plateau =
      std::max(1e-16, (differing(reach) + differing(reach + 1) + differing(reach + 2)) / 3);
  Vector scatter = Vector::Unit(reach, 0);
  for (Index apart = 1; apart < reach; ++apart) {
    const double correlation = 1 - differing(apart) / plateau;
    if (correlation < 2 / std::sqrt(size)) break;
    scatter[apart] = correlation;
  }
  return scatter * (averages ? 1 / *averages : plateau);
}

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
  const Vector ratios = fit.measured.cwiseQuotient(fit.model);
  const Vector& hz = fit.frequency_hz;
  const WorstBand band =
      ScanBands(ratios, scatter * (scatter_known ? 1 : 1 + 6 / std::sqrt(ratios.size())));
  const SquareSum squares((ratios.array() - 1).matrix().transpose(), scatter, 1);
  if (std::min(band.p_value, scatter_known ? squares.PValue() : 1) > 4 * kFalseAlarm) return 1;
  const double share = static_cast<double>(band.count) / static_cast<double>(ratios.size());
  const double excess = std::max(squares.Excess(), std::abs(band.ratio - 1) * std::sqrt(share));
  const Band where{hz[band.first], hz[band.first + band.count - 1]};
  fit.findings.push_back(
      {excess < kNegligibleMisfit ? "small-misfit" : "misfit", "",
       fmt::format("the spectrum is {} {} the model from {} to {}",
                   FormatPercent(std::abs(band.ratio - 1)), band.ratio > 1 ? "above" : "below",
                   FormatSi(where.low_hz, "Hz", 5), FormatSi(where.high_hz, "Hz", 5)),
       LikelyCause(band.count / 2, band.ratio), where, band.ratio - 1});
  // A smooth misfit moves values as noise would that is the same over the whole band.
  return std::max(std::sqrt(squares.Reduced()),
                  std::abs(band.ratio - 1) / std::sqrt(BandVariance(scatter, band.count)) / 3);
}

void CheckResolution(const ResonatorModel& model, ResonatorFit& fit) {
  const Vector& hz = fit.frequency_hz;
  const double resonance = fit.resonance_hz.value, width = resonance / fit.quality_factor.value;
  const auto inside = ((hz.array() - resonance).abs() < width / 2).count();
  if (fit.quality_factor.sigma > 0.5 * fit.quality_factor.value ||
      fit.resonance_hz.sigma > 0.25 * resonance) {
    fit.determined = false;
    fit.findings.push_back({"misfit", "", "the data do not determine a resonance",
                            "no peak in the band, or too few averages"});
  } else if (resonance < hz[0] || resonance > hz[hz.size() - 1]) {
    fit.findings.push_back(
        {"undetermined", "",
         "the resonance lies outside the band, so it rests on the model's shape alone"});
  } else if (static_cast<double>(inside) < (model.segment > 0 ? 0.5 : 4)) {
    fit.findings.push_back(
        {"misfit", "",
         fmt::format("only {} of the spectrum lie within the peak's width, so Q is unreliable",
                     Count(inside, "bin")),
         "too coarse a spectrum, or a tone"});
  }
}

ResonatorFit Fit(const ResonatorModel& model, const Vector& density, const Vector& known_scatter,
                 bool calibrated, const ResonatorOptions& options) {
  Likelihood likelihood(model, density);
  Variables x = Variables::Zero();
  ceres::Problem::Options ownership;
  ownership.cost_function_ownership = ceres::DO_NOT_TAKE_OWNERSHIP;
  ceres::Problem problem(ownership);
  problem.AddResidualBlock(&likelihood, nullptr, x.data());
  ceres::Solver::Options solver = QuietSolverOptions();
  solver.linear_solver_type = ceres::DENSE_NORMAL_CHOLESKY;
  solver.max_num_iterations = 200;
  ceres::Solver::Summary summary;
  ceres::Solve(solver, &problem, &summary);

  ResonatorFit fit;
  fit.frequency_hz = model.frequency_hz;
  fit.measured = density;
  fit.model = likelihood.Model(x);
  fit.calibrated = calibrated;
  fit.current = options.current;
  fit.aliased = model.sample_rate_hz.has_value();
  if (summary.termination_type != ceres::CONVERGENCE)
    fit.findings.push_back({"not-converged", "", "the solver did not settle"});
  const Vector scatter = known_scatter.size() > 0
                             ? known_scatter
                             : EstimateScatter(density.cwiseQuotient(fit.model), options.averages);
  fit.averages = 1 / scatter[0];
  const double widening =
      std::max(1.0, Judge(scatter, known_scatter.size() > 0 || options.averages, fit));
  const Matrix information =
      Gram(likelihood.Jacobian(x, fit.model)) / (2 * scatter.sum() - scatter[0]) +
      1e-6 * Matrix::Identity(4, 4);
  const Matrix covariance = widening * widening * likelihood.Units().asDiagonal() *
                            Inverse(information) * likelihood.Units().asDiagonal();
  const Vector sigmas = covariance.diagonal().cwiseAbs().cwiseSqrt();
  const ResonatorGuess values = likelihood.Values(x);
  fit.resonance_hz = {"resonance_hz", values.resonance_hz, values.resonance_hz * sigmas[0]};
  fit.quality_factor = {"quality_factor", values.quality, values.quality * sigmas[1]};
  fit.variance = {"variance", values.variance, values.variance * sigmas[2]};
  fit.floor = {"floor", values.floor, sigmas[3]};
  AddComponents(options, covariance, fit);
  CheckResolution(model, fit);
  if (!calibrated)
    fit.findings.push_back(
        {"uncalibrated", "",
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
    const Estimator& estimator = Estimator::For(segment);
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
  const int segment = Estimator::SegmentFor(
      std::max(std::min(static_cast<double>(samples) / 2000, 400.0), 20 * sample_rate_hz / band_hz),
      samples);
  ResonatorFit fit = fit_with(segment);
  const double quality = fit.quality_factor.value;
  const int longer = Estimator::SegmentFor(
      std::max(quality, 0.5 / quality) * sample_rate_hz / (kPi * fit.resonance_hz.value), samples);
  if (longer > segment) fit = fit_with(longer);
  if (const double share = moments.ClippedShare(samples); share > 0) {
    fit.findings.push_back({"clipping",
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
