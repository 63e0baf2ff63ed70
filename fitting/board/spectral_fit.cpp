#include "fitting/board/spectral_fit.h"

#include "fitting/board/estimates.h"
#include "fitting/board/first_guess.h"
#include "fitting/board/fit_findings.h"
#include "fitting/board/fit_request.h"
#include "fitting/board/missing_parts.h"
#include "fitting/board/restarts.h"
#include "fitting/circuit/resonances.h"
#include "fitting/likelihood/goodness.h"
#include "fitting/likelihood/results.h"
#include "fitting/likelihood/run_lines.h"
#include "fitting/likelihood/screening.h"
#include "spu/base/error.h"
#include "spu/base/notices.h"
#include "spu/base/parallel.h"
#include "spu/board/part_models.h"
#include "spu/circuit/model.h"

namespace spu {
namespace {

/// The fit ends once its next step would gain less log likelihood than this. No value would then
/// move by over 0.015 sigma.
constexpr double kSettled = 1e-4;

Device WithBuiltInParts(Device device) {
  device.models.clear();
  return device;
}

/// The native model with the scale free, and users' models as built-in parts.
DeviceState RoughFit(const Device& start, const std::vector<View>& views, int threads) {
  // This is only a start, so it ends once a step gains less than this share of what chance leaves.
  constexpr double kCloseEnough = 0.003;
  double by_chance = 0;
  for (const View& view : views) by_chance += view.ExpectedCost();
  DeviceState state =
      FitWithRestarts(FirstGuess(DeviceState::Of(WithBuiltInParts(start)), views, threads), views,
                      threads, kCloseEnough * by_chance);
  state.device.models = start.models;
  return state;
}

struct Attempt {
  BoardFit fit;
  /// What ScoreTest asks for next.
  std::string wanted;
  double cost_beyond_chance = 0;
};

Attempt Fit(const Run& run, const Device& nominal, const FitOptions& options,
            const BoardTraces& traces, bool free_gains) {
  const Device start = StartingDevice(run, nominal, options);
  if (!options.spice_model) RequireNative(start);
  for (const PartModel& model : start.models) NetlistOf(model);
  const FitRequest request(start, options, traces);

  ReportProgress("fitting", 0);
  const Screener screener(run, start, options.excluded, options.threads);
  const RunLines lines(run, start, options.threads);
  const auto screen = [&](const DeviceState& known, Detail detail) {
    const DeviceState plain{WithBuiltInParts(known.device), known.floors};
    std::vector<std::vector<Line>> foreign = lines.All();
    ParallelFor(std::ssize(foreign), options.threads, [&](int64_t i) {
      if (detail == Detail::kCoarse)
        return KeepOnlyFarFromResonances(foreign[i], plain.device, lines.Finest(i));
      KeepOnlyForeign(foreign[i], plain, lines.Finest(i));
    });
    const auto segment_of = [&](int index) {
      const Capture& capture = run.captures[index];
      return lines.Resolving(index, foreign[index],
                             SegmentFor(plain.device, capture.setting, capture.samples, detail));
    };
    return screener.Screen(segment_of, foreign);
  };
  Screened screened = screen(DeviceState::Of(start), Detail::kCoarse);
  const std::vector<View>& views = screened.views;
  if (views.empty()) {
    Refuse("the run has nothing to fit: {}", screened.findings.empty()
                                                 ? "no capture drives a usable cell"
                                                 : screened.findings[0].message);
  }
  ReportProgress("fitting", 0.1);
  DeviceState state = RoughFit(start, views, options.threads);
  // The segments for the final fit are chosen by how long this very board rings.
  screened = screen(state, Detail::kFine);
  ReportProgress("fitting", options.spice_model ? 0.15 : 0.8);

  SpiceWorkers workers;
  FitRecord record;
  JointOptions joint = request.Impose(ScenesOf(views), state.device, record.anchor);
  joint.spice = options.spice_model ? &workers : nullptr;
  joint.close_enough = kSettled;
  JointProblem asked(state, views, joint);
  record.findings = screened.findings;
  record.lines = screened.lines;
  if (!asked.Solve()) {
    record.findings.push_back({finding::kNotConverged, "", "the solver did not settle",
                               "a board far from the nominal device"});
  }
  const auto with_gains = free_gains ? WithFreeGains(asked) : nullptr;
  JointProblem& problem = with_gains ? *with_gains : asked;
  if (with_gains) record.findings.push_back(GainFinding(problem.State().device, start));
  const std::vector<Matrix> models = ModelsOf(problem);
  Judgement judgement = Judge(problem, models);
  record.goodness = judgement.goodness;
  const Device fitted = ReportEstimates(problem, start, {judgement.widening}, record);
  const auto screening_end = std::ssize(record.findings);
  record.findings.insert(record.findings.end(), judgement.findings.begin(),
                         judgement.findings.end());
  if (judgement.findings.empty()) CheckFloors(fitted, record);
  if (AnyFails({record.findings.begin() + screening_end, record.findings.end()}))
    ExplainMisfit(problem, nominal, screening_end, record.findings);
  CheckRate(fitted, start, record);
  Conclude(record);

  Device device = fitted;
  device.fit = std::move(record);
  std::string wanted = ScoreTest(problem, &nominal);
  ReportProgress("fitting", 1);
  FinishReadout(problem, screened.offsets, device);
  return {{std::move(device), SpectraOf(views, models, run.sample_rate_hz)},
          std::move(wanted),
          CostBeyondChance(problem)};
}

}  // namespace

BoardFit FitSpectra(const Run& run, const Device& nominal, const FitOptions& options,
                    const BoardTraces& traces) {
  constexpr int kMostAdded = 4;
  const Attempt asked = Fit(run, nominal, options, traces, false);
  BoardFit best = asked.fit;
  FitOptions wider = options;
  bool free_gains = false;
  std::string wanted = asked.wanted;
  for (int added = 0; added < kMostAdded && !wanted.empty(); ++added) {
    free_gains |= wanted == "gain";
    if (wanted != "gain") wider.also.push_back(wanted);
    Attempt next;
    try {
      next = Fit(run, nominal, wider, traces, free_gains);
    } catch (const InputError&) {
      break;  // The user asked for none of this, so the fit so far stands.
    }
    wanted = next.wanted;
    // What mends only a part of a misfit is not its cause.
    const bool mends_most =
        !best.Record().acceptable && next.cost_beyond_chance < 0.2 * asked.cost_beyond_chance;
    if (!next.fit.Record().acceptable && !mends_most) continue;
    best = std::move(next.fit);
    NoteParasitics({wider.also.begin() + std::ssize(options.also), wider.also.end()}, best.device);
  }
  return best;
}

}  // namespace spu
