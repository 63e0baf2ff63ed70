#include "spu/spice/schedule.h"

#include <memory>

#include "spu/base/error.h"
#include "spu/circuit/response.h"
#include "spu/circuit/sampled_model.h"
#include "spu/circuit/sampling.h"
#include "spu/circuit/source_shapes.h"
#include "spu/engine/playing.h"
#include "spu/readout/readout.h"

namespace spu {
namespace {

constexpr double kRunUpDecays = 12;
constexpr int kMostSteps = 4096;
constexpr int kMostLags = 10'000;

/// On the same chips, the rms difference of two models' samples over the first's rms, at the worst
/// output.
double SampleError(const Model& model, const SampledModel& exact, const SampledModel& stepped) {
  const std::vector<Source> sources = model.Sources(true);
  const Index size = exact.Process().transition.rows();
  Matrix transition = Matrix::Zero(2 * size, 2 * size),
         inputs(2 * size, std::ssize(sources) * model.chips_per_frame),
         output(model.outputs.size(), 2 * size);
  transition.topLeftCorner(size, size) = exact.Process().transition;
  transition.bottomRightCorner(size, size) = stepped.Process().transition;
  inputs << exact.ChipInputs(), stepped.ChipInputs();
  for (Index i = 0; i < inputs.cols(); ++i)
    inputs.col(i) *= std::sqrt(sources[i % sources.size()].level);
  output << exact.Process().output, -stepped.Process().output;
  const Vector errors =
      Congruence(output,
                 DiscreteLyapunovSolver(transition).Solve(ProductTransposed(inputs, inputs)))
          .diagonal();
  return std::sqrt(
      std::abs(errors.cwiseQuotient(exact.Process().Autocovariance(1).diagonal()).maxCoeff()));
}

/// The largest error of a correlation, at any lag.
double CorrelationError(const Matrix& stepped, const Matrix& exact) {
  const Vector variances = exact.diagonal();
  if (variances.maxCoeff() == 0) return 0;
  const Vector scale = variances.cwiseMax(1e-9 * variances.maxCoeff()).cwiseSqrt().cwiseInverse();
  return (scale.asDiagonal() * (stepped - exact) *
          scale.replicate(exact.cols() / exact.rows(), 1).asDiagonal())
      .cwiseAbs()
      .maxCoeff();
}

/// How long some independent channels ring, and their error at any number of steps.
struct Behaviour {
  double decay_samples = 0;
  std::function<double(int steps)> error;
};

Behaviour BehaviourOfLinear(const Model& model) {
  // At so many steps the rule is exact, but its sloped sources are still those that ngspice plays.
  constexpr int kAsGoodAsExact = 1 << 20;
  const int finest = model.HasSlopedSource() ? kAsGoodAsExact * model.chips_per_frame : 0;
  const auto exact = std::make_shared<const SampledModel>(model, finest);
  const double decay = exact->Process().DecaySamples();
  const int lags = static_cast<int>(std::min<double>(3 * decay + 3, kMostLags));
  const Matrix lagged = exact->Process().Autocovariance(lags);
  return {decay, [=](int steps) {
            const SampledModel stepped(model, steps);
            const bool chips = !model.Sources(true).empty() && !lagged.isZero(0);
            return std::max(CorrelationError(stepped.Process().Autocovariance(lags), lagged),
                            chips ? SampleError(model, *exact, stepped) : 0);
          }};
}

/// By its small signals. It starts at its operating point, so only modes
/// that show in the outputs need to settle.
Behaviour BehaviourOfNonlinear(const Model& model) {
  constexpr double kForgotten = 0.01;
  const auto kept = std::make_shared<const Model>(model);
  const auto response = std::make_shared<NodalResponse>(*kept, std::vector<ParameterKey>(),
                                                        SlopedBand(model.sample_rate_hz, true));
  const Matrix lagged = Autocovariances(*response, kMostLags)[0];
  const Index n = lagged.rows();
  Index memory = kMostLags - 1;
  while (memory > 1 && (lagged.middleCols(n * memory, n).diagonal().cwiseAbs().array() <=
                        kForgotten * lagged.diagonal().array())
                           .all())
    --memory;
  return {static_cast<double>(memory) / -std::log(kForgotten),
          [kept, response, exact = Matrix(lagged.leftCols(n * memory + n)), memory](int steps) {
            return CorrelationError(
                Autocovariances(*response, static_cast<int>(memory + 1), {steps})[0], exact);
          }};
}

}  // namespace

Schedule ScheduleFor(const Device& device, const Setting& setting, double accuracy) {
  // A user's subcircuit in a board is judged by the built-in part that it stands for.
  Device plain = device;
  plain.models.clear();
  std::vector<Behaviour> groups;
  double decay = 0;
  int chips = 1;
  int64_t sources = 0;
  for (const std::vector<int>& channels : IndependentChannels(plain, setting)) {
    const Model model = PlayedModel(plain, setting, channels);
    groups.push_back(model.large_signal ? BehaviourOfNonlinear(model) : BehaviourOfLinear(model));
    decay = std::max(decay, groups.back().decay_samples);
    chips = model.chips_per_frame;
    sources += std::ssize(model.sources);
  }
  if (!(decay < 1e5))
    Refuse(
        "the circuit rings for {:.3g} samples, too long for ngspice to settle; use --engine native",
        decay);
  const auto error_at = [&](int steps) {
    double worst = 0;
    for (const Behaviour& group : groups) worst = std::max(worst, group.error(steps));
    return worst;
  };
  Integrator integrator{chips, error_at(chips)};
  while (integrator.error > accuracy) {
    // The error falls with the square of the step. Aiming short finds the fewest that will do.
    const int aim = static_cast<int>(0.9 * integrator.steps_per_sample *
                                     std::sqrt(integrator.error / accuracy));
    integrator.steps_per_sample = std::max(integrator.steps_per_sample + chips,
                                           std::min(aim, 2 * kMostSteps) / chips * chips);
    if (integrator.steps_per_sample > kMostSteps) {
      Refuse("an accuracy of {:g} would take over {} steps a sample{}", accuracy, kMostSteps,
             device.circuit && device.ReadoutOf(0).bandwidth_hz == 0
                 ? ", as noise reaches a probe from far above the sample rate; give your "
                   "instrument's --bandwidth"
                 : "; allow more with --accuracy");
    }
    integrator.error = error_at(integrator.steps_per_sample);
  }
  // A chunk is long against its run-up, unless its noise would then take much memory.
  const int64_t run_up = (static_cast<int64_t>(kRunUpDecays * decay) / kSpicePage + 1) * kSpicePage;
  const int64_t roomy = (1 << 20) / (integrator.steps_per_sample * std::max<int64_t>(sources, 1)) /
                        kSpicePage * kSpicePage;
  return {integrator, run_up,
          std::max(2 * run_up, std::min(std::max<int64_t>(8192, 16 * run_up), roomy))};
}

}  // namespace spu
