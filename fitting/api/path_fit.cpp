#include "fitting/api/path_fit.h"

#include "fitting/api/circuit_report.h"
#include "fitting/api/flaw_findings.h"
#include "fitting/api/path_report.h"
#include "fitting/api/results.h"
#include "fitting/data/paths/driven_record.h"
#include "fitting/data/paths/noise_record.h"
#include "fitting/device/hypotheses.h"
#include "fitting/device/trace_places.h"
#include "fitting/lock/placed_chips.h"
#include "spu/base/indices.h"
#include "spu/base/notices.h"
#include "spu/base/text.h"
#include "spu/board/flaws.h"
#include "spu/engine/playing.h"
#include "spu/signal/streams.h"
#include "spu/system/lowering.h"

namespace spu {
namespace {

/// Of a longer waveform, the first so many values of a response or of noise are fitted.
constexpr int64_t kMostDrivenValues = 1 << 19, kMostNoiseValues = 1 << 23;
/// All locked captures share the first of these, but each gets at least the second.
constexpr int64_t kMostLockedValues = 1 << 17, kLeastFitted = 4096;
constexpr int kMostIterations = 40;

class PathFitter {
 public:
  PathFitter(const CircuitRecordings& recordings, const std::vector<Measurement>& measurements,
             const Device& circuit, const FitOptions& options)
      : options_(options),
        has_noise_(!recordings.records.empty()),
        request_(circuit, options, has_noise_),
        remarks_(recordings.chosen),
        allowances_(request_.device.TheCircuit().tolerances) {
    if (options.band || !options.excluded.empty() || options.filtered)
      Refuse(
          "a circuit that is not linear is fitted in time, so it takes no --band, --exclude or "
          "--filtered");
    for (const NoiseRecord& record : recordings.records) {
      const spu::Run& run = record.run.value();
      const std::map<int, ChipSource> placed = ChipsOfCaptures(run);
      for (int i = 0; i < std::ssize(run.captures); ++i) {
        if (placed.contains(i)) {
          AddLocked(run.captures[i], record.file, run.sample_rate_hz, placed.at(i),
                    std::ssize(placed));
        } else if (!run.captures[i].left_out && placed.empty()) {
          AddNoise(run.captures[i], record.file, run.sample_rate_hz);
        }
      }
    }
    for (const Measurement& measurement : measurements) {
      if (measurement.taken.input) {
        measurement.InFile([&] { AddResponse(measurement); });
      } else if (auto trace = TraceDataOf(measurement, circuit, options, Number())) {
        traces_.push_back(std::move(trace));
      }
    }
  }

  BoardFit Run() {
    ReportProgress("fitting", 0);
    Bench bench{allowances_, true, has_noise_};
    bench.unknown_densities = request_.unknown_densities;
    ProblemOptions usual = request_.Options(options_.threads);
    usual.iterations = kMostIterations;
    usual.close_enough = kCloseEnoughOfPaths;
    Setup setup = SetupWithFlaws({request_.device}, request_.device, {}, usual, bench);
    request_.AddTolerances(setup);
    // Those that are slow to test in a linear fit would be far slower here.
    std::erase_if(setup.unknowns, [](const Unknown& one) { return one.hypothesis.costly; });
    for (const auto& record : records_)
      std::ranges::copy(record->OwnUnknowns(), std::back_inserter(setup.unknowns));
    for (const Unknown& one : setup.unknowns)
      setup.start.values.try_emplace(one.key, one.Held() ? one.hypothesis.absent : one.start);
    FindStart(setup);
    AddFlawsOf(traces_, allowances_, setup);
    ReportProgress("fitting", 0.3);
    for (const auto& record : records_) record->Prepare(setup.start);
    WeighedPaths paths(records_, setup, false);
    WeighedTraces traces(traces_);
    const FitResult result = Fit({&paths, &traces}, std::move(setup));
    ReportProgress("fitting", 1);
    return Report(result);
  }

 private:
  int Number() const { return static_cast<int>(records_.size() + traces_.size()); }

  Waveforms Named(const std::string& source, const Setting& setting, const std::vector<int>& probes,
                  double rate_hz) const {
    Waveforms data{.source = Printable(Path(source).filename().string()),
                   .condition = {.setting = setting, .channels = probes, .rate_hz = rate_hz},
                   .number = Number(),
                   .threads = options_.threads};
    for (const int probe : Indices(request_.device.ChannelCount())) {
      if (PositionOf(probes, probe) < 0) data.condition.unread.push_back(probe);
    }
    for (const int probe : probes) data.names.push_back(request_.device.ChannelName(probe));
    return data;
  }

  void SayIfCut(const Waveforms& data, int64_t samples) {
    if (data.volts.cols() < samples)
      remarks_.push_back({finding::kLeftOut, data.source,
                          fmt::format("only its first {} samples are fitted", data.volts.cols())});
  }

  /// The chips of each capture that can be locked on to, and in which no gate drops only some.
  std::map<int, ChipSource> ChipsOfCaptures(const spu::Run& run) {
    const Device& device = request_.device;
    std::map<int, ChipSource> placed;
    if (NoisePeriodSamples(device) == 0 || !options_.lock) return placed;
    try {
      const Lock lock = FindLock(run, device, options_.threads);
      for (const CaptureLock& capture : lock.captures) {
        if (const auto chips = PlacedChips(device, lock, capture))
          placed.emplace(capture.index, *chips);
      }
    } catch (const NoLock& reason) {
      remarks_.push_back(
          {finding::kNoLock, "", fmt::format("there is no lock on the noise: {}", reason.what())});
    }
    return placed;
  }

  Waveforms OfCapture(const Capture& capture, const std::string& file, double rate_hz,
                      int64_t most_values) {
    const std::vector<int> probes =
        capture.channels.empty() ? Indices(request_.device.ChannelCount()) : capture.channels;
    Waveforms data = Named(file.empty() ? capture.name : file, capture.setting, probes, rate_hz);
    data.volts =
        FirstVolts(capture.stream, std::max(kLeastFitted, most_values / std::ssize(probes)));
    SayIfCut(data, capture.samples);
    return data;
  }

  void AddLocked(const Capture& capture, const std::string& file, double rate_hz,
                 const ChipSource& chips, int64_t captures) {
    Waveforms data = OfCapture(capture, file, rate_hz, kMostLockedValues / captures);
    data.locked = chips;
    Add<DrivenRecord>(responses_, std::move(data), allowances_);
  }

  template <typename Record, typename... Arguments>
  void Add(std::vector<const Record*>& of_kind, Arguments&&... arguments) {
    auto record = std::make_unique<Record>(std::forward<Arguments>(arguments)...);
    of_kind.push_back(record.get());
    records_.push_back(std::move(record));
  }

  void AddNoise(const Capture& capture, const std::string& file, double rate_hz) {
    const Device& device = request_.device;
    Waveforms data = OfCapture(capture, file, rate_hz, kMostNoiseValues);
    if (device.noise_source)
      data.chips = [&device, setting = capture.setting](uint64_t stream) {
        return ChipsOf(device, setting, 0, stream);
      };
    Add<RegressedRecord>(noises_, std::move(data));
  }

  void AddResponse(const Measurement& measurement) {
    const Recording::Waveform waveform = measurement.recording.waveform();
    const auto [source, probes] = DrivenPlace(measurement, request_.device);
    std::vector<int> channels = ChannelsFor(measurement, request_.device);
    channels.push_back(measurement.taken.input.value());
    const Matrix all =
        FirstVolts(ChannelsOf(waveform.stream, channels), kMostDrivenValues / std::ssize(channels));
    Waveforms data = Named(measurement.recording.path.string(), measurement.taken.setting, probes,
                           waveform.sample_rate_hz);
    data.volts = all.topRows(all.rows() - 1);
    data.driven = source;
    data.drive = std::make_shared<const Vector>(all.bottomRows(1).transpose());
    SayIfCut(data, waveform.samples);
    Add<DrivenRecord>(responses_, std::move(data), allowances_);
  }

  /// Brings the densities that nobody has stated to the level of the data.
  void Level(RegressedRecord& noise, State& state) const {
    constexpr int kRounds = 4;
    constexpr double kNear = 0.1, kFarTooLoud = 0.01;
    for (int round = 0; round < kRounds && !request_.unknown_densities.empty(); ++round) {
      const double louder = UnlessFails([&] {
                              return noise.Prepare(state), noise.Louder(state);
                            }).value_or(kFarTooLoud);
      for (const Parameter& density : request_.unknown_densities)
        state.values.at(density.Key()) *= louder;
      if (std::abs(std::log(louder)) < kNear) return;
    }
  }

  /// Solves on a part of each record, with rough simulations.
  void FindStart(Setup& setup) const {
    constexpr int kMostRounds = 4;
    constexpr double kSettledShare = 0.2;
    SimulatedRecords rough;
    for (const RegressedRecord* noise : noises_) rough.push_back(noise->ForStart());
    if (!rough.empty()) Level(dynamic_cast<RegressedRecord&>(*rough[0]), setup.start);
    for (const DrivenRecord* response : responses_) rough.push_back(response->ForStart());
    for (int round = 0; round < kMostRounds; ++round) {
      for (const auto& record : rough) record->Prepare(setup.start);
      Datasets datasets = WeighedPaths(rough, setup, true).Look(setup.start).datasets;
      Setup fitted = OnlyFitted(setup);
      fitted.solver.close_enough = 1;
      Problem problem(std::move(datasets), std::move(fitted));
      problem.Solve();
      setup.start = problem.Point();
      if (problem.Gain() < kSettledShare * problem.Cost() + policy::kClearGain) return;
    }
  }

  BoardFit Report(const FitResult& result) const {
    const State& solution = result.Solution();
    BoardFit fit{DeviceState::Raised(solution).device};
    FitRecord record = RecordOf(result, fit.device, request_.chosen ? "--free" : "--also");
    record.findings.insert(record.findings.end(), remarks_.begin(), remarks_.end());
    record.findings.push_back(
        {finding::kChosen, "",
         "the signals are not small, so the circuit is fitted as it is, by simulating it"});
    ReportCircuit(result, fit.device, request_, record);
    ReportFlaws(result, fit.device, false, record);
    if (responses_.empty() &&
        std::ranges::count(record.findings, finding::kUndetermined, &Finding::kind) > 0)
      record.findings.push_back({finding::kHint, "",
                                 "noise alone tells little of an element that bends; record the "
                                 "drive too, and name its channel with --input"});
    fit.device.fit = std::move(record);
    AddTraces(solution, traces_, fit);
    Conclude(*fit.device.fit);
    for (const DrivenRecord* response : responses_) {
      std::vector<double> offsets;
      std::ranges::move(response->Traces(solution, offsets), std::back_inserter(fit.traces));
      for (size_t i = 0; i < offsets.size(); ++i)
        fit.device.ReadoutOf(response->data.condition.channels[i]).offset_v = offsets[i];
    }
    if (!noises_.empty()) {
      const std::vector<int>& probes = noises_[0]->data.condition.channels;
      const std::vector<Unknown> own = noises_[0]->OwnUnknowns();
      for (size_t i = 0; i < probes.size(); ++i) {
        fit.device.SetReadoutFloor(probes[i], std::max(0.0, solution.values.at(own[i].key)));
        fit.device.ReadoutOf(probes[i]).offset_v = solution.values.at(own[probes.size() + i].key);
      }
    }
    AddBendsAndSpreads(*records_[0], result, fit);
    fit.device = FinishedCircuit(std::move(fit.device));
    return fit;
  }

  const FitOptions& options_;
  bool has_noise_;
  CircuitRequest request_;
  std::vector<Finding> remarks_;
  Allowances allowances_;
  SimulatedRecords records_;
  std::vector<const RegressedRecord*> noises_;
  std::vector<const DrivenRecord*> responses_;
  AllTraces traces_;
};

}  // namespace

bool CanFitPaths(const CircuitRecordings& recordings, const std::vector<Measurement>& measurements,
                 const Device& circuit, const FitOptions& options) {
  const auto driven = std::ranges::find_if(
      measurements, [](const Measurement& one) { return one.taken.input.has_value(); });
  if (options.spice_model || !IsNonlinear(circuit) ||
      (recordings.records.empty() && driven == measurements.end()) ||
      std::ranges::any_of(recordings.records, [](const NoiseRecord& one) { return !one.run; }))
    return false;
  const Model model = ModelOf(circuit, driven != measurements.end()
                                           ? driven->taken.setting
                                           : recordings.records[0].run.value().captures[0].setting);
  return Bends(model) && WhyNotStepped(model).empty();
}

BoardFit FitPaths(const CircuitRecordings& recordings, const std::vector<Measurement>& measurements,
                  const Device& circuit, const FitOptions& options) {
  return PathFitter(recordings, measurements, circuit, options).Run();
}

}  // namespace spu
