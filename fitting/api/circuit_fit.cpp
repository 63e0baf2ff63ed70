#include "fitting/api/circuit_fit.h"

#include <memory>
#include <set>

#include "fitting/api/circuit_report.h"
#include "fitting/api/code_findings.h"
#include "fitting/api/flaw_findings.h"
#include "fitting/api/locked_fit.h"
#include "fitting/api/noticing.h"
#include "fitting/api/path_fit.h"
#include "fitting/api/results.h"
#include "fitting/device/hypotheses.h"
#include "fitting/device/recordings.h"
#include "fitting/lock/drives.h"
#include "fitting/lock/gate_check.h"
#include "fitting/lock/shown_responses.h"
#include "fitting/starts/local_minima.h"
#include "fitting/starts/resonances.h"
#include "spu/base/notices.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/board/flaws.h"
#include "spu/circuit/active.h"
#include "spu/readout/large_signals.h"
#include "spu/readout/readout.h"
#include "spu/signal/streams.h"
#include "spu/system/lowering.h"

namespace spu {
namespace {

/// Starts for the search: at first, and in all if the fit then fails. A fit of many values, or by
/// ngspice, is slow enough to try only the user's own start at first.
constexpr int kUsualStarts = 4, kMostStarts = 24, kMostSlowStarts = 5;
constexpr size_t kManyValues = 30;
/// Another minimum is followed to its bottom if its LogDistance is within this of the deepest's.
constexpr double kPromisingFactor = 1.3, kPromisingMargin = 3;
constexpr size_t kMostRivals = 3;
/// It is a rival if its log likelihood is within this of the best, and it lies this many sigmas
/// away.
constexpr double kRivalLogRatio = 7, kRivalSigmas = 5;
/// Where it rings at another frequency, this many are enough.
constexpr double kSigmasOfOtherResonance = 0.5;
/// In sample rates: above this, an anti-alias filter would have begun to fall.
constexpr double kTopOfSpectrum = 0.4;

/// Longer segments than this tell the search for a start nothing more.
constexpr int kRoughSegment = 1024;
/// Many values in many settings are dear to work out. Their search takes a shorter segment, and
/// their solver stops once the next step promises less than this.
constexpr int kRoughSegmentOfMany = 128;
constexpr size_t kManySettings = 4;
constexpr double kCloseEnoughOfMany = 0.05;
/// A scope's screen holds no more samples than this.
constexpr int64_t kShortRecord = 1 << 14;

/// The fit from one start, and the spectra that it ended on.
struct Descent {
  FitResult result;
  std::shared_ptr<const SpectralDatasets> data;
  DeviceState state;
  /// Other solutions that explain the data about as well.
  std::vector<State> rivals;
  /// If the fit has locked on to the chips. Its spectra are then only those of the search for a
  /// start.
  std::shared_ptr<LockedRun> locked;
};

/// A circuit's likelihood may have many minima. This runs the one fit from each start that promises
/// a better one, and reports the best.
class CircuitFitter {
 public:
  /// With a run to lock on to, the recordings' noise serves only to find a start. Throws NoLock.
  CircuitFitter(const Device& device, FitOptions options, const CircuitRecordings& recordings,
                const Run* lockable = nullptr)
      : options_(std::move(options)),
        recordings_(recordings),
        lockable_(lockable),
        request_(device, options_, !recordings.records.empty()) {
    remarks_ = recordings.Admit(request_, options_.filtered);
    noise_ = recordings.Noise(request_.device, options_);
    noise_.restart = std::bind_front(&CircuitFitter::FollowSharperPeaks, this);

    ReportProgress("fitting", 0);
    SpiceWorkers* spice = options_.spice_model ? &workers_ : nullptr;
    const bool many = request_.free.size() > kManyValues && CaptureCount() >= kManySettings;
    rough_ =
        noise_.Rough({SystemOf(request_.device, spice)}, many ? kRoughSegmentOfMany : kRoughSegment)
            .datasets;
    start_ = Levelled(request_, rough_, spice);
    usual_ = request_.Options(options_.threads);
    if (many) usual_.close_enough = kCloseEnoughOfMany;
    for (const auto& trace : recordings.traces)
      usual_.traces.push_back(trace->Coarse(start_.Lowered()));
    // Responses lead many values from their nominal ones as surely as spectra do, and far sooner.
    // Where every value has a tolerance, they leave no other minimum to look for either.
    minima_ = {{start_, std::numeric_limits<double>::infinity()}};
    if (lockable_ != nullptr && !request_.chosen && !Slow()) {
      best_ = UnlessFails([&] { return FitFrom(start_); }).value_or(Descent());
      if (Explains()) return;
    }
    if (lockable_ == nullptr || !Slow()) {
      if (auto found = FindMinima(request_, start_, rough_, usual_, 0, FirstStarts());
          !found.empty())
        minima_ = std::move(found);
    }
    ReportProgress("fitting", 0.5);
    best_ = FitFrom(minima_[0].state);
  }

  /// Whether waveforms that were taken as unfiltered fall off at their top as no aliased ones can.
  bool LooksFiltered() const {
    if (options_.filtered ||
        std::ranges::none_of(rough_, [](const SpectralDataset& one) { return one.segment > 0; }))
      return false;
    const auto falls = [&](const Finding& one) {
      return one.size < 0 && one.band &&
             one.band->high_hz > kTopOfSpectrum * request_.device.sample_rate_hz;
    };
    return Shows("bandwidth") || std::ranges::any_of(best_.result.judgement.findings, falls) ||
           !NegativeFloors(best_.result, request_.device, "").empty();
  }

  bool Shows(const std::string& flaw) const { return best_.result.shown.contains(flaw); }
  bool Explains() const { return best_.result.Explains(); }
  /// The highest frequency that was fitted.
  double TopHz() const { return best_.data->datasets[0].Frequencies().maxCoeff(); }

  /// Tries the other starts, and reports.
  BoardFit Finish() {
    if (!Explains() && (lockable_ == nullptr || !Slow())) {
      const std::vector<LocalMinimum> more = FindMinima(
          request_, start_, rough_, usual_, FirstStarts(), Slow() ? kMostSlowStarts : kMostStarts);
      if (!more.empty() && kPromisingFactor * more[0].cost < minima_[0].cost) {
        minima_ = more;
        best_ = FitFrom(minima_[0].state);
      }
    }
    std::vector<DeviceState> others = ClaimLines();
    ReportProgress("fitting", 0.8);
    for (size_t i = 1; i < std::min(minima_.size(), 1 + kMostRivals); ++i) {
      if (minima_[i].cost <= kPromisingFactor * minima_[0].cost + kPromisingMargin)
        others.push_back(minima_[i].state);
    }
    FollowRivals(others);
    BoardFit fit = Report();
    ReportProgress("fitting", 1);
    return fit;
  }

 private:
  size_t CaptureCount() const {
    size_t count = 0;
    for (const NoiseRecord& record : recordings_.records)
      count += record.run ? record.run->captures.size() : 1;
    return count;
  }

  bool Slow() const { return options_.spice_model || request_.free.size() > kManyValues; }
  int FirstStarts() const { return Slow() ? 1 : kUsualStarts; }

  /// A peak that is only now resolved may still be many of its widths off.
  void FollowSharperPeaks(const std::vector<SpectralDataset>& spectra, State& state) {
    if (spectra.empty() || spectra[0].segment <= 4 * std::exchange(segment_, spectra[0].segment))
      return;
    const std::vector<LocalMinimum> nearer =
        FindMinima(request_, DeviceState::Raised(state), spectra, usual_, 0, 1);
    if (!nearer.empty()) MoveTo(nearer[0].state, state);
  }

  /// Takes from a start the values that the search for one varies.
  void MoveTo(const DeviceState& start, State& state) const {
    for (const Parameter& parameter : usual_.extras)
      state.values[parameter.Key()] = parameter.Own(start.device);
    for (int floor = 0; floor < std::ssize(start.floors); ++floor)
      state.values[FloorKey(floor)] = start.floors[floor];
  }

  Descent FitFrom(const DeviceState& start) {
    Bench bench{Allowances(request_.device.TheCircuit().tolerances),
                !rough_.empty() || std::ranges::any_of(recordings_.traces,
                                                       std::mem_fn(&TraceData::PassesReadout))};
    bench.unknown_densities = request_.unknown_densities;
    for (const auto& trace : recordings_.traces) {
      if (const double rate_hz = trace->RateHz(); trace->IsWaveform())
        bench.waveform_rate_hz = std::min(rate_hz, bench.waveform_rate_hz.value_or(rate_hz));
    }
    DeviceState plain = start_;
    plain.floors = start.floors;
    for (const Parameter& parameter : usual_.extras)
      parameter.In(plain.device) = parameter.Own(start.device);
    ProblemOptions options = usual_;
    Descent descent;
    if (lockable_ != nullptr) {
      descent.locked = std::make_shared<LockedRun>(*lockable_, plain.device, request_.device,
                                                   options_.excluded, options_.threads);
      plain = {AfterFirstPass(*descent.locked, plain.device, request_.device, usual_)};
      bench.locked = options.exact = true;
      options.close_enough = kCloseEnoughWhenLocked;
      options.iterations = kLockedIterations;
    } else {
      bench.Note(rough_);
    }
    Setup setup = SetupWithFlaws(
        plain, request_.device,
        descent.locked ? ConditionsOf(descent.locked->Responses()) : ConditionsOf(rough_), options,
        bench);
    request_.AddTolerances(setup);
    AddFlawsOf(recordings_.traces, bench.allowances, setup);
    segment_ = rough_.empty() ? 0 : rough_[0].segment;
    noise_.Forget();
    WeighedTraces traces(recordings_.traces);
    descent.result =
        Fit({descent.locked ? descent.locked.get() : static_cast<Recorded*>(&noise_), &traces},
            std::move(setup));
    descent.data = descent.locked ? std::make_shared<SpectralDatasets>(SpectralDatasets{rough_})
                                  : noise_.Latest();
    descent.state = DeviceState::Raised(descent.result.Solution());
    descent.result.converged &= IsStable(descent.state.device, descent.data->datasets);
    return descent;
  }

  /// Tries whether lines that were set aside are the circuit's own resonances. A fit that explains
  /// more of the data becomes the best. Returns the starts that led to no such fit.
  std::vector<DeviceState> ClaimLines() {
    if (request_.free.size() > kManyValues) return {};
    std::vector<DeviceState> starts =
        StartsOnLines(request_, best_.state, best_.data->datasets, best_.data->lines);
    for (const DeviceState& start : starts) {
      Descent other = FitFrom(start);
      if (!other.result.Explains()) continue;
      // Of two peaks, either may be the resonance and the other a line.
      if (other.data->lines.size() == best_.data->lines.size())
        best_.rivals.push_back(other.result.Solution());
      if (other.data->lines.size() >= best_.data->lines.size()) continue;
      best_ = std::move(other);
      return ClaimLines();
    }
    return starts;
  }

  /// Follows other starts down on the best one's data, and its aliases. One that turns out likelier
  /// becomes the best.
  void FollowRivals(std::vector<DeviceState> starts) {
    // Where the data cannot choose, the priors keep the minimum that is nearest to nominal.
    constexpr double kLeastGain = 1e-2;
    if (request_.free.size() <= kManyValues && !best_.locked) {
      for (DeviceState& start : AliasedStarts(request_, best_.state, best_.data->datasets))
        starts.push_back(std::move(start));
    }
    Problem& own = *best_.result.problem;
    // Each solution with its negative log posterior, the best one's first.
    std::vector<std::pair<double, State>> found = {{own.Cost() + own.PriorCost(), own.Point()}};
    for (const DeviceState& start : starts) {
      Setup setup = OnlyFitted(best_.result.setup);
      MoveTo(start, setup.start);
      Problem rival(own.Data(), std::move(setup));
      if (!UnlessFails([&] { return rival.Solve(); }).value_or(false) ||
          !IsStable(DeviceState::Raised(rival.Point()).device, best_.data->datasets))
        continue;
      found.emplace_back(rival.Cost() + rival.PriorCost(), rival.Point());
    }
    const auto& likeliest = *std::ranges::min_element(found, {}, &std::pair<double, State>::first);
    std::vector<State> rivals = best_.rivals;
    if (likeliest.first < found[0].first - kLeastGain)
      best_ = FitFrom(DeviceState::Raised(likeliest.second));
    for (const auto& [cost, solution] : found) {
      if (cost < likeliest.first + kRivalLogRatio) rivals.push_back(solution);
    }
    best_.rivals = std::move(rivals);
  }

  /// Widens the errors to reach each rival that differs, and says so.
  void AllowForRivals(FitRecord& record) {
    const Device& device = best_.state.device;
    Uncertainty& uncertainty = *best_.result.uncertainty;
    const Units units(device);
    std::set<std::vector<std::string>> said;
    for (const State& solution : best_.rivals) {
      const Device rival = DeviceState::Raised(solution).device;
      // The product that sets a resonance is known far better than its factors are.
      const bool elsewhere = std::ranges::any_of(
          OnePerSetting(best_.data->datasets), [&](const SpectralDataset* dataset) {
            return RingsElsewhere(rival, device, dataset->setting);
          });
      std::vector<std::string> differences;
      for (const Parameter& parameter : request_.free) {
        const double sigma = std::sqrt(uncertainty.Covariance({parameter.Key()})(0));
        if (Apart(parameter, rival, device) <
            (elsewhere ? kSigmasOfOtherResonance : kRivalSigmas) * sigma)
          continue;
        const std::string name = parameter.Name(device);
        differences.push_back(name + " = " + FormatSi(parameter.Own(rival), units(name), 3));
      }
      if (differences.empty() || !said.insert(differences).second) continue;
      uncertainty.AllowFor(solution.values, best_.result.Solution().values);
      record.findings.push_back(
          {finding::kAmbiguous, "",
           "other values explain the data as well: " + Listed(differences) +
               "; the sigmas are widened to reach them; another probe, or --known for one of "
               "these, would decide"});
    }
  }

  BoardFit Report() {
    const FitResult& result = best_.result;
    const SpectralDatasets& data = *best_.data;
    BoardFit fit{best_.state.device};
    FitRecord record = RecordOf(result, fit.device, request_.chosen ? "--free" : "--also");
    record.lines = data.lines;
    for (const auto* more : {&data.findings, &std::as_const(remarks_)})
      record.findings.insert(record.findings.end(), more->begin(), more->end());
    AllowForRivals(record);
    ReportCircuit(result, fit.device, request_, record);
    if (!best_.locked) ReportFlaws(result, fit.device, false, record);
    if (!AnyFails(record.findings)) {
      for (const Finding& one : NegativeFloors(
               result, fit.device, "a pole ahead of the ADC, which --bandwidth allows for"))
        record.findings.push_back(one);
    }
    if (AnyFails(result.judgement.findings) && !data.datasets.empty() && !best_.locked)
      record.findings.push_back({finding::kHint, "", UsualMistakes(data.datasets[0])});
    std::vector<Setting> driven;
    for (const SpectralDataset& dataset : data.datasets) driven.push_back(dataset.setting);
    if (lockable_ != nullptr) driven = lockable_->AsPlan().Settings();
    if (const auto large = FindLargeSignal(fit.device, driven)) record.findings.push_back(*large);
    fit.device.fit = std::move(record);
    if (best_.locked) ReportLocked(*best_.locked, result, request_.device, fit);
    if (best_.locked && options_.plots)
      fit.responses = ResponsesOf(*result.problem, *best_.locked, fit.device);
    if (options_.plots)
      AddSpectra(best_.locked ? State{SystemOf(fit.device)} : result.Solution(), data.datasets,
                 true, options_.threads, fit);
    AddTraces(result.Solution(), recordings_.traces, fit);
    Conclude(*fit.device.fit);

    FinishReadout(*result.problem, Offsets(fit.device, data), fit.device);
    DropUnmeasuredCodes(*result.problem, fit.device);
    fit.device = FinishedCircuit(std::move(fit.device));
    return fit;
  }

  std::string UsualMistakes(const SpectralDataset& dataset) const {
    const std::string order = request_.device.ChannelCount() > 1
                                  ? "check that the probes are in the channels' order; "
                                  : "";
    if (dataset.segment > 0 && dataset.record_samples <= kShortRecord)
      return order + "if the waveform is a ring-down or a step, give --response ringdown";
    if (dataset.segment == 0)
      return order +
             "a peak must be several times as wide as the analyser's resolution, or be left out "
             "with --exclude";
    return order + "--band can leave out the frequencies that the netlist does not describe";
  }

  /// What the channels read beyond the voltages at which the circuit rests.
  static std::vector<double> Offsets(const Device& device, const SpectralDatasets& data) {
    std::vector<double> offsets(device.ChannelCount());
    if (data.means.empty()) return offsets;
    offsets = data.means;
    double samples = 0;
    for (const SpectralDataset& dataset : data.datasets)
      samples += dataset.first_floor == 0 ? static_cast<double>(dataset.record_samples) : 0;
    for (const SpectralDataset& dataset : data.datasets) {
      if (dataset.first_floor > 0) continue;
      const Vector resting = RestingOutputs(ObservedModel(device, dataset.setting));
      for (Index i = 0; i < resting.size(); ++i)
        offsets[i] -= resting[i] * static_cast<double>(dataset.record_samples) / samples;
    }
    return offsets;
  }

  FitOptions options_;
  const CircuitRecordings& recordings_;
  const Run* lockable_;
  CircuitRequest request_;
  SpiceWorkers workers_;
  std::vector<Finding> remarks_;
  NoiseRecords noise_;
  std::vector<SpectralDataset> rough_;
  /// The segment on which the present start was found.
  int segment_ = 0;
  DeviceState start_;
  ProblemOptions usual_;
  std::vector<LocalMinimum> minima_;
  Descent best_;
};

/// Waveforms are taken as unfiltered, unless they fall off at their top and a filter explains that.
BoardFit FitEitherReading(const Device& device, FitOptions options,
                          const CircuitRecordings& recordings) {
  CircuitFitter as_given(device, options, recordings);
  if (!as_given.LooksFiltered()) return as_given.Finish();
  options.filtered = true;
  const auto filtered =
      UnlessFails([&] { return std::make_unique<CircuitFitter>(device, options, recordings); });
  // One pole makes a droop, and is a better account of it where that explains the data too.
  if (!filtered || !(*filtered)->Explains() ||
      ((*filtered)->Shows("droop") && as_given.Explains() && as_given.Shows("bandwidth")))
    return as_given.Finish();
  BoardFit fit = (*filtered)->Finish();
  fit.device.fit.value().findings.push_back(
      {finding::kChosen, "",
       fmt::format("the spectra fall off as behind an anti-alias filter, so they are taken to have "
                   "no aliases, and are "
                   "fitted up to {}; --band gives another limit",
                   FormatSi((*filtered)->TopHz(), "Hz", 3))});
  return fit;
}

/// Throws NoLock.
BoardFit FitLockedCircuit(const Device& device, const FitOptions& options,
                          CircuitRecordings& recordings) {
  // The search for a start takes the first so many samples of so many captures.
  constexpr size_t kCapturesForStart = 4;
  constexpr int64_t kSamplesForStart = 1 << 16;
  if (const std::string reason = WhyNoLock(device); !reason.empty()) throw NoLock(reason);
  if (options.spice_model) throw NoLock("with ngspice as the model, only spectra are fitted");
  if (options.filtered) throw NoLock("the shape of an anti-alias filter is not known");
  FitOptions banded = options;
  if (const std::optional<Band> band =
          recordings.records[0].band ? recordings.records[0].band : options.band)
    banded.excluded.insert(
        banded.excluded.end(),
        {{0, band->low_hz}, {band->high_hz, std::numeric_limits<double>::infinity()}});
  std::vector<Run> runs;
  for (const NoiseRecord& record : recordings.records) runs.push_back(record.run.value());
  const Run run = Joined(runs);
  Run start{run.sample_rate_hz};
  for (Capture capture : run.captures) {
    if (capture.left_out || start.captures.size() == kCapturesForStart) continue;
    capture.samples = std::min(capture.samples, kSamplesForStart);
    capture.stream = FirstSamples(capture.stream, capture.samples);
    start.captures.push_back(std::move(capture));
  }
  const std::vector<NoiseRecord> whole =
      std::exchange(recordings.records, {{recordings.records[0].file, start}});
  try {
    return CircuitFitter(device, banded, recordings, &run).Finish();
  } catch (const NoLock&) {
    recordings.records = whole;
    throw;
  }
}

/// A circuit on chips is locked on to if that can be done.
BoardFit FitLockedOrNot(const Device& device, const FitOptions& options,
                        CircuitRecordings& recordings) {
  if (NoisePeriodSamples(device) == 0 || !options.lock || recordings.records.empty())
    return FitEitherReading(device, options, recordings);
  try {
    const auto apart = [&](const NoiseRecord& one) {
      return !one.run || one.run->sample_rate_hz != device.sample_rate_hz;
    };
    if (std::ranges::any_of(recordings.records, apart))
      throw NoLock("it needs waveforms that all have one sample rate");
    return FitLockedCircuit(device, options, recordings);
  } catch (const NoLock& reason) {
    BoardFit fit = FitEitherReading(device, options, recordings);
    fit.device.fit.value().findings.push_back(
        {finding::kNoLock, "", NoLockRemark(reason) + ", which are far less exact"});
    return fit;
  }
}

BoardFit FitRecordings(CircuitRecordings recordings, const Device& nominal,
                       const FitOptions& options) {
  std::vector<Run> runs;
  if (!recordings.records.empty() && recordings.records[0].run)
    runs.push_back(recordings.records[0].run.value());
  const FitLabel label = LabelFor(options.label, nominal, runs);
  BoardFit fit = FitLockedOrNot(recordings.AtTheirRate(nominal), options, recordings);
  fit.device.fit.value().label = label;
  return fit;
}

/// The tangent of a circuit is far quicker to fit, so that is taken wherever the signals are small.
BoardFit FitBentOrNot(const std::vector<Run>& runs, const std::vector<Measurement>& measurements,
                      const Device& nominal, const FitOptions& options) {
  // A distortion in the data is no proof that it is that of a vendor's model, which would take long
  // to simulate.
  constexpr int kSmallCircuitNodes = 40;
  const CircuitRecordings recordings(runs, measurements, nominal, options);
  const Device circuit = recordings.AtTheirRate(nominal);
  Nonlinearity found = NonlinearityOf(runs, measurements, circuit);
  const bool steppable = CanFitPaths(recordings, measurements, circuit, options);
  const auto as_it_is = [&] {
    BoardFit fit = FitPaths(recordings, measurements, circuit, options);
    FitRecord& record = fit.device.fit.value();
    record.label = LabelFor(options.label, nominal, runs);
    if (!record.acceptable && found.Shows() && found.OfReadout())
      record.findings.push_back(found.AsFinding());
    return fit;
  };
  if (steppable) {
    const Model model = ModelOf(
        circuit, runs.empty() ? measurements[0].taken.setting : runs[0].captures[0].setting);
    if ((found.Shows() && model.network.nodes <= kSmallCircuitNodes) || !IsStable(model))
      return as_it_is();
  }
  BoardFit fit = FitRecordings({runs, measurements, nominal, options}, nominal, options);
  if (std::ranges::count(fit.Record().findings, finding::kNonlinear, &Finding::kind) > 0)
    return steppable ? as_it_is() : fit;
  found.ExamineDecay(fit.traces);
  AllowForDistortion(
      found,
      [&] {
        return FitRecordings({found.runs, found.measurements, nominal, options}, nominal, options);
      },
      fit);
  return fit;
}

}  // namespace

BoardFit FitCircuit(const Run& run, const Device& nominal, const FitOptions& options) {
  return FitCircuit({run}, {}, nominal, options);
}

BoardFit FitCircuitToSpectra(const AnalyserSpectra& spectra, const Device& nominal,
                             const FitOptions& options) {
  return FitRecordings({spectra, nominal}, nominal, options);
}

BoardFit FitCircuit(const std::vector<Run>& runs, const std::vector<Measurement>& measurements,
                    const Device& nominal, const FitOptions& options) {
  const std::vector<Run> ungated = WithoutGateCaptures(runs, nominal);
  BoardFit fit = FitBentOrNot(ungated, measurements, nominal, options);
  MeasureGate(runs, ungated, fit.device);
  ReportCodes(ungated, fit.device);
  return fit;
}

}  // namespace spu
