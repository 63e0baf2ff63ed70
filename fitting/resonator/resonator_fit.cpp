#include "fitting/resonator/resonator_fit.h"

#include "fitting/core/findings.h"
#include "fitting/data/traces/distortion.h"
#include "fitting/data/traces/free_decay.h"
#include "fitting/resonator/joint_evidence.h"
#include "fitting/resonator/resonator_hint.h"
#include "spu/base/error.h"
#include "spu/base/text.h"
#include "spu/board/allowances.h"
#include "spu/signal/streams.h"

namespace spu {
namespace {

ResonatorFit Concluded(ResonatorEvidence evidence, const ResonatorOptions& options) {
  SetValues(evidence);
  AddComponents(evidence, options);
  ResonatorFit& fit = evidence.fit;
  if (!fit.calibrated)
    fit.findings.push_back(
        {finding::kUncalibrated, "",
         "the spectrum's level is not a density in volts, so only its shape is fitted"});
  std::sort(fit.peaks.begin(), fit.peaks.end(), [](const ResonatorPeak& a, const ResonatorPeak& b) {
    return a.resonance_hz.value < b.resonance_hz.value;
  });
  if (fit.peaks.size() < 2) fit.peaks.clear();
  if (fit.determined && fit.peaks.empty()) fit.peaks = {{fit.resonance_hz, fit.quality_factor}};
  fit.acceptable = !AnyFails(fit.findings);
  FailingFirst(fit.findings);
  return std::move(fit);
}

/// The samples of a text file are slow to read, so a short one is kept for the several passes.
SampleStream OneChannel(const Recording& recording, const Recording::Waveform& waveform,
                        int channel) {
  constexpr int64_t kMostKept = 1 << 20;
  const SampleStream one = ChannelOf(waveform.stream, channel);
  return recording.format == "text table" && waveform.samples <= kMostKept
             ? StreamOf(CollectVolts(one))
             : one;
}

ResonatorEvidence ExamineWaveform(const Measurement& measurement, int channel,
                                  const ResonatorOptions& options) {
  const Recording::Waveform waveform = measurement.recording.waveform();
  const ResponseKind stated = measurement.Stated();
  const double rate_hz = waveform.sample_rate_hz;
  if (stated == ResponseKind::kDriven) {
    const Matrix samples =
        measurement.Samples(waveform, {measurement.taken.input.value(), channel});
    return ExamineDrive(ResponseToDrive(samples, rate_hz), options);
  }
  const SampleStream one = OneChannel(measurement.recording, waveform, channel);
  // A band, a quantity and an excluded band are a spectrum's, so they say that this is noise.
  const bool guessed = stated == ResponseKind::kUnstated && !options.band && !options.voltage &&
                       options.excluded.empty() && MayBeFreeDecay(one, waveform.samples);
  if (stated == ResponseKind::kRingdown && (options.band || !options.excluded.empty()))
    Refuse("a ring-down is fitted in time, so it takes no --band or --exclude");
  if (stated == ResponseKind::kRingdown || guessed) {
    std::optional<ResonatorEvidence> evidence =
        ExamineRingdown(FindFreeDecay({rate_hz, waveform.samples, one}, {0}), !guessed);
    if (evidence && (!guessed || GivesValues(*evidence))) {
      if (guessed)
        evidence->fit.findings.insert(
            evidence->fit.findings.begin(),
            {finding::kChosen, "",
             "the waveform is taken as a ring-down; --response says otherwise"});
      return std::move(*evidence);
    }
  }
  return ExamineNoise(one, waveform.samples, rate_hz, options);
}

/// Of several ports, the transmission from the first to the second shows a resonance best.
int UsualChannel(const Measurement& measurement) {
  const Recording& recording = measurement.recording;
  for (int i = 0; recording.sweep && i < std::ssize(recording.sweep->traces); ++i) {
    if (recording.sweep->traces[i].to == 1 && recording.sweep->traces[i].from == 0) return i;
  }
  return measurement.taken.input == 0 ? 1 : 0;
}

ResonatorEvidence Examine(const Measurement& measurement, ResonatorOptions options) {
  const Recording& recording = measurement.recording;
  const RecordingOptions& taken = measurement.taken;
  const ResponseKind stated = measurement.Stated();
  if (taken.channels.size() > 1) Refuse("one resonator takes one channel");
  const int channel = taken.channels.empty() ? UsualChannel(measurement) : taken.channels[0];
  if (taken.band) options.band = taken.band;
  if (taken.averages) options.averages = taken.averages;
  const std::string unit = recording.channels[channel].unit;
  // A quantity and a number of averages are those of noise, so they ask for a sweep's size alone.
  const bool as_noise =
      stated == ResponseKind::kNoise || options.current || options.voltage || options.averages;
  options.current |= !options.voltage && unit == "A";
  if (taken.coupling != Coupling::kUnstated && (!recording.sweep || as_noise))
    Refuse("--coupling is for a sweep");
  ResonatorEvidence evidence;
  if (recording.kind == RecordingKind::kWaveform) {
    evidence = ExamineWaveform(measurement, channel, options);
  } else if (recording.sweep && !as_noise) {
    evidence = ExamineSweep(*recording.sweep, channel, taken.coupling, options);
  } else {
    const Recording::Spectrum spectrum = recording.spectrum(channel);
    evidence =
        ExamineNoise(spectrum.frequency_hz, spectrum.density, recording.sample_rate_hz, options);
    evidence.fit.calibrated = spectrum.calibrated;
  }
  const std::string name = Printable(recording.channels[channel].name);
  for (const Finding& guess : measurement.Chosen()) evidence.fit.findings.push_back(guess);
  if (options.current) evidence.fit.unit = "A";
  for (SpectralLine& line : evidence.fit.lines) line.channel = name;
  for (FittedTrace& trace : evidence.fit.traces) {
    trace.name = name;
    trace.unit = trace.against_time ? (unit.empty() ? "V" : unit) : unit == "Ω" ? unit : "";
  }
  if (std::ssize(recording.channels) > (taken.input ? 2 : 1) && taken.channels.empty())
    evidence.fit.findings.push_back(
        {finding::kChosen, "", fmt::format("the channel is {}; --channel picks another", name)});
  return evidence;
}

ResonatorFit FitAsLinear(const std::vector<Measurement>& measurements,
                         const ResonatorOptions& options) {
  std::vector<ResonatorEvidence> all_evidence;
  std::vector<std::string> names;
  for (const Measurement& measurement : measurements) {
    all_evidence.push_back(measurement.InFile([&] { return Examine(measurement, options); }));
    names.push_back(Printable(measurement.recording.path.filename().string()));
  }
  return Concluded(
      all_evidence.size() == 1 ? std::move(all_evidence[0]) : ExamineTogether(all_evidence, names),
      options);
}

std::vector<Estimate*> ValuesOf(ResonatorFit& fit) {
  std::vector<Estimate*> values = {&fit.resonance_hz, &fit.quality_factor};
  for (auto* list : {&fit.corners, &fit.components}) {
    for (Estimate& one : *list) values.push_back(&one);
  }
  std::erase_if(values, [](const Estimate* one) { return one->name.empty(); });
  return values;
}

void AllowForDistortion(const std::vector<Measurement>& measurements,
                        const ResonatorOptions& options, ResonatorFit& fit) {
  // A ring-down is the only kind of waveform that the fit draws against time.
  const bool rings_down = std::ranges::any_of(fit.traces, &FittedTrace::against_time);
  std::vector<std::vector<int>> channels;
  for (const Measurement& one : measurements) {
    channels.emplace_back();
    if (one.recording.kind == RecordingKind::kWaveform && (one.taken.input || !rings_down))
      channels.back() = {one.taken.channels.empty() ? UsualChannel(one) : one.taken.channels[0]};
  }
  Nonlinearity found({}, measurements, channels);
  found.ExamineDecay(fit.traces);
  if (!found.Shows()) return;
  fit.findings.push_back(found.AllowFor(ValuesOf(fit), [&] {
    ResonatorFit small = FitAsLinear(found.measurements, options);
    std::vector<Estimate> values;
    for (const Estimate* one : ValuesOf(small)) values.push_back(*one);
    return values;
  }));
  // The further modes of a ring-down have only made up for its distortion.
  if (fit.peaks.size() == 1 || rings_down) fit.peaks = {{fit.resonance_hz, fit.quality_factor}};
  fit.acceptable = !AnyFails(fit.findings);
  FailingFirst(fit.findings);
}

}  // namespace

ResonatorFit FitResonator(const Vector& frequency_hz, const Vector& density,
                          std::optional<double> sample_rate_hz, bool calibrated,
                          const ResonatorOptions& options) {
  Recording recording{"", "array", RecordingKind::kSpectrum, {{"channel0"}}};
  recording.sample_rate_hz = sample_rate_hz;
  recording.spectrum = [&](int) { return Recording::Spectrum{frequency_hz, density, calibrated}; };
  return FitResonator({{recording, {}}}, options);
}

ResonatorFit FitResonator(const SampleStream& stream, int64_t samples, double sample_rate_hz,
                          int channel, const ResonatorOptions& options) {
  return FitResonator(
      {{RecordingOf("", {sample_rate_hz, samples, ChannelOf(stream, channel)}, 1), {}}}, options);
}

ResonatorFit FitResonator(const std::vector<Measurement>& measurements,
                          const ResonatorOptions& options) {
  if (measurements.empty()) Refuse("there is no recording to fit");
  if (options.current && options.voltage) Refuse("the signal is either a current or a voltage");
  for (const auto& entry : options.tolerances) {
    if (!Allowances::IsKind(entry.first))
      Refuse("--tolerance {}: expected one of {}", Printable(entry.first), Allowances::Kinds());
  }
  ResonatorFit fit = FitAsLinear(measurements, options);
  AddHint(fit, options, std::bind_front(FitAsLinear, measurements));
  AllowForDistortion(measurements, options, fit);
  return fit;
}

}  // namespace spu
