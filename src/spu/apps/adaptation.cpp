#include "spu/apps/adaptation.h"

#include "spu/apps/batches.h"
#include "spu/apps/fidelity.h"
#include "spu/base/error.h"
#include "spu/compiler/kurtosis.h"
#include "spu/compiler/reach.h"
#include "spu/compiler/reweigh.h"

namespace spu {
namespace {

/// Covariances that scatter about the measured mixture's as the true one may: each batch's, drawn
/// in by the root of their number.
std::vector<Matrix> Replicates(const std::vector<StepCovariance>& steps, const Vector& shares) {
  const Index size = steps[0].whole.rows();
  std::vector<Matrix> replicates(kBatches, Matrix::Zero(size, size));
  for (Index s = 0; s < shares.size(); ++s) {
    const StepCovariance& step = steps[s];
    for (int batch = 0; batch < kBatches; ++batch) {
      replicates[batch] +=
          shares[s] * (step.whole + (step.batches[batch] - step.whole) / std::sqrt(kBatches - 1));
    }
  }
  return replicates;
}

}  // namespace

Fidelity Adapt(Compilation& compiled, ProgramRunner& runner, int64_t samples) {
  Program& program = compiled.program;
  if (!program.origin)
    Refuse("the program does not record its target, so it cannot be adapted; compile it again");
  const Target target = program.origin->target;
  std::vector<StepCovariance> steps(program.steps.size());
  std::vector<Matrix> measured(steps.size());
  const double seconds = runner.Measure(program, samples, [&](Index s, StepCovariance step) {
    measured[s] = step.whole;
    steps[s] = std::move(step);
  });
  const Matrix before = WeightedSum(measured, program.Shares());
  BatchScatter scatter;
  for (const Matrix& replicate : Replicates(steps, program.Shares()))
    scatter.Add(replicate.cwiseProduct(UnitScales(before)));
  const compiler::Reweighing found = compiler::Reweigh(
      target, measured, program.Shares(), std::sqrt(scatter.squares.mean() / kBatches));

  for (Index s = 0; s < found.shares.size(); ++s) {
    program.steps[s].weight = found.shares[s];
    Eigen::Map<Vector>(program.steps[s].gain.data(), found.gains.size()).array() *=
        found.gains.array();
  }
  const Matrix scales = found.gains * found.gains.transpose();
  compiled.covariance = WeightedSum(measured, found.shares).cwiseProduct(scales);
  compiled.plausible_covariances = Replicates(steps, found.shares);
  for (Matrix& plausible : compiled.plausible_covariances)
    plausible = plausible.cwiseProduct(scales);
  compiled.excess_kurtosis = LargestExcessKurtosis(measured, found.shares);
  compiled.for_another_device = compiled.fit_failed = false;
  SetErrors(compiled);
  Fidelity fidelity = FidelityOf(compiled);
  fidelity.device_time_s = seconds;
  fidelity.error_before_adapting = RelativeError(before, target.DigitalCovariance());
  return fidelity;
}

}  // namespace spu
