#include "fitting/api/board_fit.h"

#include <set>

#include "fitting/analysis/loading.h"
#include "fitting/api/circuit_fit.h"
#include "fitting/api/locked_fit.h"
#include "fitting/api/noticing.h"
#include "fitting/api/results.h"
#include "fitting/api/spectral_fit.h"
#include "fitting/data/spectra/screening.h"
#include "fitting/device/board_request.h"
#include "fitting/device/recordings.h"
#include "fitting/device/trace_places.h"
#include "fitting/lock/drives.h"
#include "fitting/lock/gate_check.h"
#include "fitting/lock/lock.h"
#include "fitting/starts/first_guess.h"
#include "fitting/starts/swept_scales.h"
#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/notices.h"
#include "spu/base/parallel.h"
#include "spu/board/flaws.h"
#include "spu/circuit/model.h"
#include "spu/readout/large_signals.h"
#include "spu/signal/streams.h"
#include "spu/system/lowering.h"

namespace spu {
namespace {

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

/// The spectra of the captures that first show each position of each bank with its cell driven.
/// They are all that a first guess and the report need of a locked run.
std::vector<SpectralDataset> DatasetsOfBanks(const Run& run, const Device& device,
                                             const FitOptions& options) {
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
    if (capture.left_out) continue;
    const size_t before = shown.size();
    for (int cell = 0; cell < device.CellCount(); ++cell) {
      if (capture.setting.noise[cell] > 0 && ColumnOf(capture.channels, cell) >= 0)
        shown.emplace(cell, capture.setting.Bank(cell));
    }
    if (shown.size() == before) continue;
    capture.samples = std::min(capture.samples, kEnoughSamples);
    capture.stream = FirstSamples(capture.stream, capture.samples);
    some.captures.push_back(std::move(capture));
    numbers.push_back(entry.second);
  }
  if (numbers.empty()) return {};
  const State plain_state{SystemOf(plain)};
  Eigen::ArrayXXi segments(some.captures.size(), device.CellCount());
  for (Index i = 0; i < segments.rows(); ++i)
    segments.row(i) =
        SegmentFor(plain_state, some.captures[i].setting, some.captures[i].samples, false);
  std::vector<SpectralDataset> datasets =
      Screener(some, plain_state.system, options.excluded, options.threads)
          .Screen(segments)
          .datasets;
  for (SpectralDataset& dataset : datasets) dataset.capture = numbers[dataset.capture];
  return datasets;
}

/// Throws NoLock.
BoardFit FitResponses(const Run& run, const Device& start, const Device& declared,
                      const BoardJob& job, const FitOptions& options) {
  if (options.spice_model) throw NoLock("with ngspice as the model, only spectra are fitted");
  if (PositionOf<std::string>(options.also, "inductor.R") >= 0)
    Warn(
        "inductor.R gives every coil the same resistance, and the sigmas assume that this is true; "
        "without it, a locked fit finds each coil's own");
  const std::vector<SpectralDataset> datasets = DatasetsOfBanks(run, start, options);
  BoardFit fit = FitLocked(run, GuessForLock(start, datasets, options.threads), declared, job);
  const Instruments instruments = SystemOf(start)->instruments;
  FitRecord& record = fit.device.fit.value();
  std::vector<std::vector<Finding>> of_capture(run.captures.size());
  ParallelFor(std::ssize(of_capture), options.threads, [&](int64_t index) {
    const Capture& capture = run.captures[index];
    if (capture.left_out) return;
    const std::vector<ChannelMoments> moments = MeasureMoments(capture.stream, capture.samples);
    for (const int cell : ThoseRead(capture.channels, SoundChannels(start, capture.setting))) {
      if (capture.setting.noise[cell] > 0)
        CheckClipping(instruments, static_cast<int>(index), cell,
                      moments[ColumnOf(capture.channels, cell)], capture.samples,
                      of_capture[index]);
    }
  });
  std::vector<Finding> clipping;
  for (const std::vector<Finding>& some : of_capture)
    clipping.insert(clipping.end(), some.begin(), some.end());
  for (const Finding& one : Condensed(clipping)) record.findings.push_back(one);
  if (options.plots)
    AddSpectra({SystemOf(WithoutStrayLinks(fit.device))}, datasets, false, options.threads, fit);
  return fit;
}

BoardFit FitEither(const Run& run, const Device& nominal, const FitOptions& options,
                   const AllTraces& traces, std::vector<SweptScale> scales) {
  const Device start = StartingDevice(run, nominal, options), declared = AtRateOf(run, nominal);
  const BoardRequest request(start, options, std::move(scales));
  const BoardJob job{std::bind_front(&BoardRequest::Impose, &request),
                     &request,
                     true,
                     &traces,
                     options.excluded,
                     options.threads,
                     0,
                     options.plots};
  ReportProgress("fitting", 0);
  if (!nominal.noise_source || !options.lock)
    return FitSpectra(run, start, declared, job, options.spice_model);
  try {
    return FitResponses(run, start, declared, job, options);
  } catch (const NoLock& reason) {
    BoardFit fit = FitSpectra(run, start, declared, job, options.spice_model);
    std::vector<Finding>& findings = fit.device.fit.value().findings;
    findings.insert(findings.begin(),
                    {finding::kNoLock, "",
                     NoLockRemark(reason) + ", which are far less exact and find few flaws"});
    return fit;
  }
}

AllTraces TracesOf(const std::vector<Measurement>& measurements, const Device& board,
                   const FitOptions& options) {
  AllTraces traces;
  for (const Measurement& measurement : measurements) {
    traces.push_back(TraceDataOf(measurement, board, options, static_cast<int>(traces.size())));
    if (!traces.back())
      Refuse(
          "{}: a board's noise is fitted as a run, which spu import makes of files; for a "
          "ring-down or a drive, give --response or --input",
          measurement.recording.path.string());
  }
  return traces;
}

}  // namespace

BoardFit FitBoard(const Run& run, const Device& nominal, const FitOptions& options) {
  return FitBoard({run}, {}, nominal, options);
}

BoardFit FitBoard(const std::vector<Run>& runs, const std::vector<Measurement>& measurements,
                  const Device& nominal, const FitOptions& options) {
  if (nominal.circuit) return FitCircuit(runs, measurements, nominal, options);
  if (!options.free.empty() || options.band || options.filtered)
    Refuse(
        "--free, --band and --filtered are for a circuit; a board's fit takes --known, --also and "
        "--exclude");
  const std::vector<Run> ungated = WithoutGateCaptures(runs, nominal);
  const Run run = Joined(ungated);
  const FitLabel label = LabelFor(options.label, nominal, runs);
  // A recording that does not suit the board is refused ahead of the long work.
  if (!measurements.empty()) TracesOf(measurements, StartingDevice(run, nominal, options), options);
  BoardFit fit = FitEither(run, nominal, options, {}, {});
  if (!measurements.empty()) {
    // The run alone tells which cells are coupled, and where the search for each sweep's scale
    // starts.
    const AllTraces traces = TracesOf(measurements, fit.device, options);
    fit = FitEither(run, nominal, options, traces, ScalesOfSweeps(traces, fit.device));
    FitRecord& record = fit.device.fit.value();
    for (const Measurement& measurement : measurements) {
      for (const Finding& guess : measurement.Chosen()) record.findings.push_back(guess);
    }
  }
  if (const auto large = FindLargeSignal(fit.device, run.AsPlan().Settings()))
    fit.device.fit.value().findings.push_back(*large);
  const Nonlinearity found = NonlinearityOf({run}, {}, nominal);
  AllowForDistortion(
      found, [&] { return FitEither(found.runs[0], nominal, options, {}, {}); }, fit);
  Conclude(fit.device.fit.value());
  MeasureGate(runs, ungated, fit.device);
  ReportProgress("fitting", 1);
  fit.device.fit.value().label = label;
  fit.device = Finished(std::move(fit.device), nominal);
  return fit;
}

}  // namespace spu
