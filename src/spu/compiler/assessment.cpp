// What a program does on a device: its covariance, its errors, and the samples that it needs.

#include <limits>

#include "spu/base/error.h"
#include "spu/base/notices.h"
#include "spu/base/parallel.h"
#include "spu/base/random.h"
#include "spu/board/parameter.h"
#include "spu/circuit/gate_tones.h"
#include "spu/circuit/instants.h"
#include "spu/circuit/predictions.h"
#include "spu/compiler/compiler.h"
#include "spu/compiler/kurtosis.h"
#include "spu/compiler/reach.h"
#include "spu/readout/large_signals.h"
#include "spu/readout/readout.h"

namespace spu {
namespace {

/// A device on which a program's covariance differs by more than this is another device.
constexpr double kSameDevice = 1e-4;

/// Of the variables, in each step.
std::vector<Matrix> StepCovariances(const Device& device, const Program& program, int threads) {
  program.ValidateFor(device);
  std::vector<Matrix> covariances(program.steps.size());
  ParallelFor(std::ssize(covariances), threads, [&](int64_t s) {
    const ProgramStep& step = program.steps[s];
    covariances[s] =
        Congruence(StepReadout(device, program, step), ReadCovariance(device, step.setting));
  });
  return covariances;
}

constexpr int kFitDraws = 6;

/// The program's covariance on devices drawn from the fit's errors.
std::vector<Matrix> PlausibleCovariances(const Device& device, const Program& program,
                                         int threads) {
  if (!device.fit || device.fit->parameters.empty()) return {};
  const FitRecord& fit = *device.fit;
  const auto count = std::ssize(fit.parameters);
  Matrix correlation = Matrix::Identity(count, count);
  for (Index i = 0; i < std::ssize(fit.correlation.Rows()); ++i)
    correlation.row(i) = Eigen::Map<const Vector>(fit.correlation.Rows()[i].data(), count);
  // An anchor makes the correlations singular, and they are saved to seven digits.
  constexpr double kRidge = 1e-5;
  correlation.diagonal().array() += kRidge;
  std::optional<Matrix> lower = Cholesky(correlation);
  const Matrix root = lower ? std::move(*lower) : SquareRoot(correlation);
  correlation.resize(0, 0);
  // An effective L or R is set last, as it depends on the transformers.
  std::vector<std::pair<Parameter, Index>> fitted;
  for (const Parameter& parameter : EveryParameter(device)) {
    const Estimate* estimate = fit.Find(parameter.Name(device));
    for (Index i = 0; i < count; ++i) {
      if (estimate == &fit.parameters[i] && estimate->value != 0) fitted.emplace_back(parameter, i);
    }
  }
  std::stable_partition(fitted.begin(), fitted.end(),
                        [](const auto& one) { return !one.first.Usual(); });
  std::vector<Matrix> covariances(kFitDraws);
  ParallelFor(kFitDraws, threads, [&](int64_t draw) {
    Random random({0, Purpose::kCompiler, 1}, draw);
    const Vector sigmas = root * Vector::NullaryExpr(count, [&] { return random.Normal(); }).eval();
    Device drawn = device;
    for (const auto& entry : fitted) {
      const Parameter& parameter = entry.first;
      const ParameterKind& row = parameter.Row();
      const Estimate& estimate = fit.parameters[entry.second];
      const double value = parameter.Effective(device),
                   error = sigmas[entry.second] * estimate.sigma;
      const double moved = row.scaling == Scaling::kLinear
                               ? value + error
                               : value * std::exp(std::clamp(error / estimate.value, -1.0, 1.0));
      parameter.SetEffective(std::clamp(moved, row.range.low, row.range.high), drawn);
    }
    // The readings are still divided by the gains that were fitted.
    Program seen = program;
    for (ProgramStep& step : seen.steps) {
      for (size_t k = 0; k < step.cells.size(); ++k)
        step.gain[k] *=
            ReadingPerVolt(drawn, step.cells[k]) / ReadingPerVolt(device, step.cells[k]);
    }
    try {
      covariances[draw] = ProgramCovariance(drawn, seen);
    } catch (const InputError&) {
      // The fit's errors reach as far as a circuit that is unstable, so nothing is known.
      covariances[draw].setZero(program.Variables(), program.Variables());
    }
  });
  return covariances;
}

/// Finds each step's correlation time, and the sampling variance by Bartlett's formula, summed over
/// all entries and over each step's lags.
void AssessSampling(const Device& device, const Program& program, int threads,
                    Compilation& result) {
  Vector parts(program.steps.size());
  const Vector shares = program.Shares();
  const double unit = result.covariance.stableNorm();
  result.decay_samples.resize(program.steps.size());
  ParallelFor(parts.size(), threads, [&](int64_t s) {
    const ProgramStep& step = program.steps[s];
    const Model model = ModelOf(device, step.setting);
    const double samples_in_frame = model.sample_rate_hz / model.FrameRateHz();
    SampledProcess process = SampledModel(model).Process();
    process.output = Product(StepReadout(device, program, step), process.output) / std::sqrt(unit);
    const Index n = process.output.rows();
    const double decay_frames = process.DecaySamples();
    result.decay_samples[s] = decay_frames * samples_in_frame;
    const int lags = static_cast<int>(std::min(3 * decay_frames + 2, 1e4));
    const Matrix lagged = process.Autocovariance(lags);
    parts[s] = 0;
    for (Index lag = 0; lag < lags; ++lag) {
      const auto r = lagged.middleCols(n * lag, n);
      parts[s] += (lag == 0 ? 1 : 2) * shares[s] * samples_in_frame *
                  (r.trace() * r.trace() + r.cwiseProduct(r.transpose()).sum());
    }
  });
  result.sampling_variance = parts.sum();
}

void AssessGates(const Device& device, const Program& program, Compilation& result) {
  if (!device.noise_source) return;
  Vector of_tones = Vector::Zero(result.covariance.rows());
  for (size_t s = 0; s < program.steps.size(); ++s) {
    const ProgramStep& step = program.steps[s];
    Model model = ObservedModel(device, step.setting);
    for (Output& output : model.outputs) output.gain = 1;
    for (const Source& source : model.Sources(true)) {
      if (source.level > 0) result.lowest_level = std::min(result.lowest_level, source.level);
    }
    of_tones += program.Shares()[static_cast<Index>(s)] *
                Congruence(StepReadout(device, program, step), ToneCovariance(model)).diagonal();
  }
  result.tone_share =
      (of_tones.array() / (result.covariance.diagonal().array() + 1e-300)).maxCoeff();
}

std::vector<MissedEntry> Missed(const Matrix& wanted, const Matrix& reached) {
  const double worst = (wanted - reached).cwiseAbs().maxCoeff();
  std::vector<MissedEntry> missed;
  for (int row = 0; row < wanted.rows(); ++row) {
    for (int column = row + 1; column < wanted.rows(); ++column) {
      if (std::abs(wanted(row, column) - reached(row, column)) > worst / 3)
        missed.push_back({row, column, wanted(row, column), reached(row, column)});
    }
  }
  std::stable_sort(missed.begin(), missed.end(), [](const MissedEntry& a, const MissedEntry& b) {
    return std::abs(a.wanted - a.reached) > std::abs(b.wanted - b.reached);
  });
  return missed;
}

}  // namespace

double Compilation::SamplesFor(double error) const {
  const double room =
      error * error - program.predicted_error * program.predicted_error - fit_error * fit_error;
  return room > 0 ? std::ceil(sampling_variance / room) : std::numeric_limits<double>::infinity();
}

Matrix StepReadout(const Device& device, const Program& program, const ProgramStep& step) {
  const Matrix read = program.reads_charge
                          ? MaxwellMatrix(device, step.setting)
                          : Matrix::Identity(device.ChannelCount(), device.ChannelCount());
  return Eigen::Map<const Vector>(step.gain.data(), std::ssize(step.gain)).asDiagonal() *
         read(step.cells, Eigen::all);
}

Matrix ProgramCovariance(const Device& device, const Program& program) {
  return WeightedSum(StepCovariances(device, program, 1), program.Shares());
}

Compilation AssessProgram(const Device& device, Program program, int threads) {
  const Device effective = WithEffectiveCells(device);
  const std::vector<Matrix> steps = StepCovariances(effective, program, threads);
  Compilation result{.reached = true};
  result.covariance = WeightedSum(steps, program.Shares());
  result.excess_kurtosis = LargestExcessKurtosis(steps, program.Shares());
  result.plausible_covariances = PlausibleCovariances(effective, program, threads);
  AssessSampling(effective, program, threads, result);
  AssessGates(effective, program, result);
  result.program = std::move(program);
  SetErrors(result);
  if (const auto& origin = result.program.origin; !origin) {
    Warn(
        "the program does not record its target or its device, so neither can be checked; compile "
        "it again to have that");
  } else {
    result.for_another_device = !(ScaledError(result.covariance, origin->covariance) < kSameDevice);
  }
  result.fit_failed = device.fit && !device.fit->acceptable;
  std::vector<Setting> settings;
  for (const ProgramStep& step : result.program.steps) settings.push_back(step.setting);
  if (const auto large = FindLargeSignal(device, settings)) result.large_signal = large->message;
  result.reached &= !result.for_another_device && !result.fit_failed && result.large_signal.empty();
  return result;
}

void SetErrors(Compilation& result) {
  double squares = 0;
  for (const Matrix& plausible : result.plausible_covariances)
    squares += std::pow(RelativeError(plausible, result.covariance), 2);
  result.fit_error =
      std::sqrt(squares / std::max(1.0, static_cast<double>(result.plausible_covariances.size())));
  if (!result.program.origin) return;
  const Target& target = result.program.origin->target;
  const Matrix exact = target.DigitalCovariance();
  result.program.predicted_error = RelativeError(result.covariance, exact);
  result.scaled_error = ScaledError(result.covariance, exact);
  result.reached = Reaches(result.program.predicted_error, result.scaled_error, target.tolerance);
  result.missed.clear();
  if (result.reached) return;
  const Matrix held = UnitDiagonal(result.covariance);
  // On another device a variable may be silent, and then the samples have no precision.
  if (!held.allFinite() || !Cholesky(held)) return;
  result.missed = Missed(UnitDiagonal(target.matrix),
                         target.is_covariance ? held : UnitDiagonal(Inverse(held)));
}

}  // namespace spu
