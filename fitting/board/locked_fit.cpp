#include "fitting/board/locked_fit.h"

#include "fitting/board/flaw_findings.h"
#include "fitting/board/flaw_search.h"
#include "fitting/likelihood/findings.h"
#include "fitting/lock/readout_noise.h"
#include "fitting/lock/response_goodness.h"
#include "spu/base/notices.h"

namespace spu {
namespace {

/// The fall in cost that the last solve may leave: a third of a sigma among all the values
/// together.
constexpr double kThere = 0.05;
constexpr int kMostPasses = 12, kMostRareFlaws = 5;
/// A cost that is this many times what chance leaves.
constexpr double kGrossMisfit = 1.5;
/// What a fit still lacks adds to the noise of the next pass. A solve on the way may leave the
/// first of these shares of that noise, and a pass is made again if it had the second.
constexpr double kHarmlessShare = 0.01, kNoticeableShare = 0.05;

/// The cost of a misfit that is as large as the noise of the present views' samples.
double CostOfNoise(const LockedRun& run) {
  double samples = 0;
  for (const ResponseView& view : run.Views())
    samples += static_cast<double>(view.Job().grid.Samples() * std::ssize(view.channels));
  return samples / 2;
}

}  // namespace

BoardFit FitLocked(const Run& run, Device rough, const Device& declared,
                   const LockedFitOptions& options) {
  LockedRun locked(run, rough, declared, options.excluded, options.threads);
  Device device = std::move(rough);
  FitRecord record{.locked = true};
  {
    // The noise of the first pass is the drive's own, which is some 1,000 times the floor.
    constexpr double kOfTheDrive = 2e-4;
    FlawSearch largest({.threads = options.threads}, declared, false);
    largest.FreeLargest(device);
    locked.Measure(device);
    const std::unique_ptr<JointProblem> first =
        largest.ProblemOf(locked.Views(), device, kOfTheDrive * CostOfNoise(locked));
    first->Solve();
    device = largest.AfterRoughFit(*first);
    locked.Retime(*first, device);
  }
  FlawSearch flaws(options.impose(ScenesOf(locked.Views()), device, record.anchor), declared,
                   options.exact_coils);
  flaws.FreeUsual(device);
  flaws.HoldTransformer(true);

  std::unique_ptr<JointProblem> problem;
  bool converged = false;
  for (int pass = 1, rare = 0; pass <= kMostPasses; ++pass) {
    ReportProgress("fitting", 1 - 0.8 / pass);
    locked.Measure(device);
    problem = flaws.ProblemOf(locked.Views(), device, kHarmlessShare * CostOfNoise(locked));
    const double before = problem->Cost();
    problem->Solve();
    Device retimed = problem->State().device;
    const bool again = locked.Retime(*problem, retimed) ||
                       before - problem->Cost() > kNoticeableShare * CostOfNoise(locked);
    if (again && pass < kMostPasses) {
      flaws.HoldTransformer(problem->Cost() >
                            kGrossMisfit *
                                    (problem->Cost() - CostBeyondChance(*problem, locked).value) +
                                kHarmlessShare * CostOfNoise(locked));
      device = std::move(retimed);
      continue;
    }
    converged = problem->SolveTo(kThere);
    device = problem->State().device;
    device.noise_source = retimed.noise_source;
    if (pass == kMostPasses || rare++ == kMostRareFlaws ||
        !flaws.FreeCalledFor(*problem, locked, device))
      break;
  }

  const Disagreement disagreement(*problem);
  Errors errors{.disagreement = &disagreement};
  Device pruned = flaws.Pruned(*problem, locked, errors);
  pruned.noise_source = device.noise_source;
  try {
    pruned.Validate();
  } catch (const InputError& error) {
    throw NoLock(std::string("the fit to the responses ran to an impossible value, at ") +
                 error.what());
  }
  errors.values = &pruned;
  BoardFit fit{ReportEstimates(*problem, declared, errors, record)};
  if (!converged)
    record.findings.push_back({finding::kNotConverged, "", "the solver did not settle",
                               "a board far from the nominal device"});
  ReportReadoutNoise(locked.Views(), locked.Residuals(), locked.Tones(), fit.device, record);
  JudgeResponses(*problem, locked, fit.device, record);
  ReportLock(locked, declared, fit.device, record);
  ReportFlaws(fit.device, locked.OneClock(), record);
  fit.responses = ResponsesOf(*problem, locked, fit.device);
  fit.device.fit = std::move(record);
  fit.device = Tidied(std::move(fit.device), declared);
  return fit;
}

}  // namespace spu
