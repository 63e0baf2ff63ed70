#include "fitting/api/board_problem.h"

#include "fitting/api/board_report.h"
#include "fitting/api/locked_fit.h"
#include "fitting/api/results.h"

namespace spu {

FittedBoard FitFromRough(Recorded& run, std::vector<Condition> conditions, DeviceState rough,
                         const Device& declared, Bench bench, const BoardJob& job) {
  const AllTraces none, &traces = job.traces != nullptr ? *job.traces : none;
  for (const auto& trace : traces) conditions.push_back(trace->place.condition);
  std::string anchor;
  ProblemOptions options = job.impose(conditions, rough.device, anchor);
  options.exact = bench.locked;
  options.close_enough = job.close_enough;
  if (bench.locked) options.iterations = kLockedIterations;
  if (job.coils_apart) rough.device = WithCoilsApart(std::move(rough.device), declared);
  if (job.request != nullptr) bench.allowances = job.request->TheAllowances();
  Setup setup = SetupWithFlaws(rough, declared, conditions, options, bench);
  if (job.request != nullptr) job.request->AddKnown(rough.device, setup);
  AddFlawsOf(traces, bench.allowances, setup);

  WeighedTraces weighed(traces);
  FittedBoard fitted{Fit({&run, &weighed}, std::move(setup))};
  FitRecord record = RecordOf(fitted.result, rough.device, "");
  record.anchor = anchor;
  record.locked = bench.locked;
  fitted.device = ReportEstimates(*fitted.result.problem, *fitted.result.uncertainty, declared,
                                  options.fixed, record);
  fitted.device.fit = std::move(record);
  return fitted;
}

}  // namespace spu
