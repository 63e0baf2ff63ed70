#include "fitting/board/board_fit.h"

#include "fitting/board/estimates.h"
#include "fitting/board/first_guess.h"
#include "fitting/board/fit_findings.h"
#include "fitting/board/fit_request.h"
#include "fitting/board/loading.h"
#include "fitting/board/locked_fit.h"
#include "fitting/board/missing_parts.h"
#include "fitting/circuit/circuit_fit.h"
#include "fitting/likelihood/goodness.h"
#include "fitting/likelihood/results.h"
#include "fitting/likelihood/screening.h"
#include "fitting/lock/lock.h"
#include "spu/base/error.h"
#include "spu/base/notices.h"
#include "spu/base/parallel.h"
#include "spu/board/flaws.h"
#include "spu/board/part_models.h"
#include "spu/circuit/model.h"
#include "spu/signal/streams.h"

namespace spu {
namespace {

/// The native model with the scale free, and users' models as built-in parts.
DeviceState RoughFit(const Device& start, const std::vector<View>& views, int threads) {
  Device plain = start;
  plain.models.clear();
  DeviceState state =
      FitWithRestarts(FirstGuess(DeviceState::Of(plain), views, threads), views, threads);
  state.device.models = start.models;
  return state;
}

/// Gives the fitted values their name, and the transformer that explains their loading.
Device Finished(Device device, const Device& nominal) {
  device.name = FittedName(device.name);
  device.notes = {"Fitted from a run. Values that the fit does not list are nominal."};
  if (device.transformer || !nominal.transformer) return device;
  const LoadingLaw law = FitLoadingLaw(device);
  if (law.inductance.Meaningful() && law.resistance.Meaningful()) {
    if (auto loaded = WithTransformer(
            device, {1 / law.inductance.per_primary.value, 1 / law.resistance.per_primary.value}))
      return *loaded;
  }
  return WithTransformer(device, *nominal.transformer).value_or(device);
}

struct Attempt {
  BoardFit fit;
  /// What ScoreTest asks for next.
  std::string wanted;
  double cost_beyond_chance = 0;
};

Attempt Fit(const Run& run, const Device& nominal, const FitOptions& options, bool free_gains) {
  const Device start = StartingDevice(run, nominal, options);
  if (!options.spice_model) RequireNative(start);
  for (const PartModel& model : start.models) NetlistOf(model);
  const FitRequest request(start, options);

  ReportProgress("fitting", 0);
  const Screener screener(run, start, options.excluded, options.threads);
  const auto screen = [&](const Device& device, Detail detail) {
    return screener.Screen([&](int index) {
      return SegmentFor(device, run.captures[index].setting, run.captures[index].samples, detail);
    });
  };
  Screened screened = screen(start, Detail::kCoarse);
  const std::vector<View>& views = screened.views;
  if (views.empty()) {
    Refuse("the run has nothing to fit: {}", screened.findings.empty()
                                                 ? "no capture drives a usable cell"
                                                 : screened.findings[0].message);
  }
  ReportProgress("fitting", 0.1);
  DeviceState state = RoughFit(start, views, options.threads);
  // The segments for the final fit are chosen by how long this very board rings.
  screened = screen(state.device, Detail::kFine);
  ReportProgress("fitting", options.spice_model ? 0.15 : 0.8);

  SpiceWorkers workers;
  FitRecord record;
  JointOptions joint = request.Impose(ScenesOf(views), state.device, record.anchor);
  joint.spice = options.spice_model ? &workers : nullptr;
  JointProblem asked(state, views, joint);
  record.findings = screened.findings;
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
  return {{Finished(std::move(device), nominal), SpectraOf(views, models, run.sample_rate_hz)},
          std::move(wanted),
          CostBeyondChance(problem)};
}

/// Adds to the spectral fit the gains and the parasitics that the data contradict.
BoardFit FitSpectra(const Run& run, const Device& nominal, const FitOptions& options) {
  constexpr int kMostAdded = 4;
  const Attempt asked = Fit(run, nominal, options, false);
  BoardFit best = asked.fit;
  FitOptions wider = options;
  bool free_gains = false;
  std::string wanted = asked.wanted;
  for (int added = 0; added < kMostAdded && !wanted.empty(); ++added) {
    free_gains |= wanted == "gain";
    if (wanted != "gain") wider.also.push_back(wanted);
    Attempt next;
    try {
      next = Fit(run, nominal, wider, free_gains);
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

/// The spectra of the captures that first show each position of each bank with its cell driven.
/// They are all that a first guess and the report need of a locked run.
std::vector<View> ViewsOfBanks(const Run& run, const Device& device, const FitOptions& options) {
  constexpr int64_t kEnoughSamples = 1 << 15;
  const Device plain = WithoutStrayLinks(device);
  std::vector<std::pair<size_t, int>> order;
  for (int index = 0; index < std::ssize(run.captures); ++index)
    order.emplace_back(
        device.cells.size() - CoupledGroups(plain, run.captures[index].setting).size(), index);
  std::sort(order.begin(), order.end());
  std::set<std::pair<int, int>> shown;
  Run some{run.sample_rate_hz};
  std::vector<int> numbers;
  for (const auto& entry : order) {
    Capture capture = run.captures[entry.second];
    const size_t before = shown.size();
    for (int cell = 0; cell < device.CellCount(); ++cell) {
      if (capture.setting.noise[cell] > 0) shown.emplace(cell, capture.setting.Bank(cell));
    }
    if (shown.size() == before) continue;
    capture.samples = std::min(capture.samples, kEnoughSamples);
    capture.stream = FirstSamples(capture.stream, capture.samples);
    some.captures.push_back(std::move(capture));
    numbers.push_back(entry.second);
  }
  if (numbers.empty()) return {};
  std::vector<View> views = Screener(some, plain, options.excluded, options.threads)
                                .Screen([&](int index) {
                                  return SegmentFor(plain, some.captures[index].setting,
                                                    some.captures[index].samples, Detail::kCoarse);
                                })
                                .views;
  for (View& view : views) view.capture = numbers[view.capture];
  return views;
}

/// Throws NoLock.
BoardFit FitResponses(const Run& run, const Device& nominal, const FitOptions& options) {
  if (options.spice_model) throw NoLock("with ngspice as the model, only spectra are fitted");
  const Device start = StartingDevice(run, nominal, options);
  RequireNative(start);
  const FitRequest request(start, options);
  ReportProgress("fitting", 0);
  const std::vector<View> views = ViewsOfBanks(run, start, options);
  BoardFit fit = FitLocked(
      run, GuessForLock(start, views, options.threads), AtRateOf(run, nominal),
      {std::bind_front(&FitRequest::Impose, &request), true, options.excluded, options.threads});

  FitRecord& record = fit.device.fit.value();
  std::vector<std::vector<Finding>> of_capture(run.captures.size());
  ParallelFor(std::ssize(of_capture), options.threads, [&](int64_t index) {
    const Capture& capture = run.captures[index];
    const std::vector<ChannelMoments> moments = MeasureMoments(capture.stream, capture.samples);
    for (const int cell : UsableCells(start, capture.setting)) {
      if (capture.setting.noise[cell] > 0)
        CheckClipping(start, static_cast<int>(index), cell, moments[cell], capture.samples,
                      of_capture[index]);
    }
  });
  std::vector<Finding> clipping;
  for (const std::vector<Finding>& some : of_capture)
    clipping.insert(clipping.end(), some.begin(), some.end());
  for (const Finding& one : Condensed(clipping)) record.findings.push_back(one);
  Conclude(record);

  std::vector<Matrix> models(views.size());
  const DeviceState state = DeviceState::Of(WithoutStrayLinks(fit.device));
  ParallelFor(std::ssize(views), options.threads,
              [&](int64_t v) { models[v] = ModelSpectra(state, views[v])[0]; });
  fit.spectra = SpectraOf(views, models, run.sample_rate_hz);
  fit.device = Finished(std::move(fit.device), nominal);
  ReportProgress("fitting", 1);
  return fit;
}

}  // namespace

BoardFit FitBoard(const Run& run, const Device& nominal, const FitOptions& options) {
  if (nominal.circuit) return FitCircuit(run, nominal, options);
  if (!options.free.empty() || options.band || options.filtered)
    Refuse(
        "--free, --band and --filtered are for a circuit; a board's fit takes --known, --also and "
        "--exclude");
  if (!nominal.noise_source || !options.lock) return FitSpectra(run, nominal, options);
  try {
    return FitResponses(run, nominal, options);
  } catch (const NoLock& reason) {
    BoardFit fit = FitSpectra(run, nominal, options);
    std::vector<Finding>& findings = fit.device.fit.value().findings;
    findings.insert(findings.begin(),
                    {finding::kNoLock, "",
                     NoLockRemark(reason) + ", which are far less exact and find few flaws"});
    return fit;
  }
}

}  // namespace spu
