#include "fitting/api/locked_fit.h"

#include "fitting/api/board_findings.h"
#include "fitting/api/flaw_findings.h"
#include "fitting/api/results.h"
#include "fitting/lock/readout_noise.h"
#include "fitting/lock/shown_responses.h"
#include "spu/board/flaws.h"
#include "spu/system/lowering.h"

namespace spu {

Device AfterFirstPass(LockedRun& locked, Device device, const Device& declared,
                      ProblemOptions options) {
  using Kind = Parameter::Kind;
  constexpr double kSigmasOfCorner = 4.5;
  options.iterations = kLockedIterations;
  options.exact = true;
  for (const int channel : device.UsableChannels()) {
    for (const Kind kind : {Kind::kDelay, Kind::kFilter, Kind::kAcCoupling}) {
      if (kind == Kind::kFilter && device.circuit) continue;
      options.extras.push_back({kind, channel});
      if (kind != Kind::kDelay) SeedParasitic({kind, channel}, device);
    }
  }
  State state{SystemOf(device)};
  for (const Parameter& flaw : options.extras) state.values[flaw.Key()] = flaw.Own(device);
  const Recorded::Pass pass = locked.Look(state);
  options.anchors = pass.anchors;
  options.close_enough = pass.close_enough;
  Problem problem(pass.datasets, SetupOf({device}, ConditionsOf(locked.Responses()), options));
  problem.Solve();
  state = problem.Point();
  locked.Settled(problem, state);
  device = Raise(*state.system, state.values);
  // A coil's resistance, which this fit lacks, looks like a corner below 0. So one above 0 is real.
  const Matrix covariance = problem.Covariance();
  for (const int cell : device.UsableChannels()) {
    const Parameter corner{Kind::kAcCoupling, cell};
    const int unknown = problem.IndexOf(corner.Key());
    if (unknown < 0 ||
        corner.Own(device) < kSigmasOfCorner * std::sqrt(covariance(unknown, unknown)))
      corner.In(device) = corner.Own(declared);
  }
  return device;
}

void ReportLocked(const LockedRun& locked, const FitResult& result, const Device& declared,
                  BoardFit& fit) {
  locked.SetClock(fit.device);
  FitRecord record = std::exchange(fit.device.fit, std::nullopt).value();
  record.locked = true;
  try {
    fit.device.Validate();
  } catch (const InputError& error) {
    throw NoLock(std::string("the fit to the responses ran to an impossible value, at ") +
                 error.what());
  }
  ReportReadoutNoise(locked.Responses(), locked.Leftovers(), locked.Tones(), fit.device, record);
  if (!fit.device.circuit) CheckMisfitOfValues(fit.device, record);
  ReportLock(locked, declared, fit.device, record);
  ReportFlaws(result, fit.device, locked.OneClock(), record);
  ReportPickup(fit.device, record);
  locked.Bends().Report(fit.device, record);
  fit.device.fit = std::move(record);
}

BoardFit FitLocked(const Run& run, Device rough, const Device& declared, BoardJob job) {
  job.close_enough = kCloseEnoughWhenLocked;
  LockedRun locked(run, rough, declared, job.excluded, job.threads);
  rough = AfterFirstPass(locked, std::move(rough), declared, {.threads = job.threads});
  FittedBoard fitted = FitFromRough(locked, ConditionsOf(locked.Responses()), {rough}, declared,
                                    {.locked = true}, job);
  BoardFit fit{std::move(fitted.device)};
  ReportLocked(locked, fitted.result, declared, fit);
  if (job.plots) fit.responses = ResponsesOf(*fitted.result.problem, locked, fit.device);
  if (job.traces != nullptr) AddTraces(fitted.result.Solution(), *job.traces, fit);
  fit.device = WithCoreLoss(WithoutAbsentFlaws(std::move(fit.device)), declared);
  return fit;
}

}  // namespace spu
