#include "fitting/device/recordings.h"

#include "fitting/device/trace_places.h"
#include "spu/base/notices.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/circuit/active.h"
#include "spu/readout/direct_paths.h"
#include "spu/signal/streams.h"
#include "spu/system/lowering.h"

namespace spu {
namespace {

/// A fit reads its samples several times. Up to so many values, they are kept in memory for that.
constexpr int64_t kMostKeptValues = 1 << 22;

void Check(const AnalyserSpectra& spectra, const Device& nominal) {
  const Vector& hz = spectra.frequency_hz;
  if (hz.size() != spectra.density.rows() || hz.size() == 0 || !hz.allFinite() ||
      !spectra.density.allFinite())
    Refuse("spectra need one finite density for each frequency");
  if (std::adjacent_find(hz.begin(), hz.end(), std::greater_equal()) != hz.end())
    Refuse("the frequencies must rise");
  if (spectra.averages && !(*spectra.averages > 0))
    Refuse("the number of averages must be positive");
  if (spectra.density.cols() != nominal.ChannelCount()) {
    Refuse(
        "there are {} of spectra, but the circuit has {}; give a probe for each, or choose some "
        "with --channel",
        Count(spectra.density.cols(), "column"), Count(nominal.ChannelCount(), "probe"));
  }
}

void RequireCircuit(const Device& device) {
  device.Validate();
  if (!device.circuit)
    Refuse("'{}' is a board of cells, which is fitted to a run of its settings",
           Printable(device.name));
}

NoiseRecord NoiseRecordOf(const Measurement& measurement, const Device& nominal) {
  const Recording& recording = measurement.recording;
  const RecordingOptions& taken = measurement.taken;
  NoiseRecord record{recording.path.string(), {}, {}, taken.band};
  return measurement.InFile([&] {
    if (!taken.at.empty() || !taken.drive.empty())
      Refuse(
          "is taken as noise, which needs every probe and has no drive; --response says otherwise");
    const std::vector<int> channels = ChannelsFor(measurement, nominal);
    if (recording.kind == RecordingKind::kWaveform) {
      const Recording::Waveform waveform = recording.waveform();
      const SampleStream chosen = ChannelsOf(waveform.stream, channels);
      const bool kept = waveform.samples * std::ssize(channels) <= kMostKeptValues;
      const Capture capture{taken.setting,
                            waveform.samples,
                            {},
                            "the waveform",
                            kept ? StreamOf(CollectVolts(chosen)) : chosen};
      record.run = Run{waveform.sample_rate_hz, {capture}, {}};
      return record;
    }
    record.spectra = {{}, {}, recording.sample_rate_hz, taken.averages, taken.setting};
    for (Index i = 0; i < std::ssize(channels); ++i) {
      const Recording::Spectrum spectrum = recording.spectrum(channels[i]);
      if (!spectrum.calibrated)
        Refuse(
            "its level is not a density in volts, which a circuit's fit needs; give --rbw or "
            "--unit");
      record.spectra.frequency_hz = spectrum.frequency_hz;
      record.spectra.density.conservativeResize(spectrum.density.size(), i + 1);
      record.spectra.density.col(i) = spectrum.density;
    }
    return record;
  });
}

}  // namespace

Device AtRateOf(const Run& run, Device device) {
  At("the run does not suit the nominal device", [&] { run.AsPlan().ValidateFor(device); });
  device.fit.reset();
  if (device.sample_rate_hz == 0) device.sample_rate_hz = run.sample_rate_hz;
  if (std::abs(run.sample_rate_hz / device.sample_rate_hz - 1) > 1e-6) {
    Warn(fmt::format(
        "the run is sampled at {}, and the nominal device at {}; the run's rate is used",
        FormatSi(run.sample_rate_hz, "Hz", 6), FormatSi(device.sample_rate_hz, "Hz", 6)));
    device.sample_rate_hz = run.sample_rate_hz;
    At("at the run's rate", [&] { device.Validate(); });
  }
  for (const Capture& capture : run.captures) {
    if (capture.integrator.steps_per_sample % device.ChipsPerSample() != 0) {
      Refuse("{} was simulated with another noise clock than the nominal device's", capture.name);
    }
  }
  return device;
}

Device NoiseRecord::AtItsRate(Device nominal) const {
  if (run) return AtRateOf(*run, std::move(nominal));
  Check(spectra, nominal);
  nominal.fit.reset();
  // A floor is kept as a variance, which needs some rate.
  if (spectra.sample_rate_hz || nominal.sample_rate_hz == 0)
    nominal.sample_rate_hz = spectra.sample_rate_hz.value_or(2 * spectra.frequency_hz.maxCoeff());
  At("at the spectra's rate", [&] { nominal.Validate(); });
  return nominal;
}

CircuitRecordings::CircuitRecordings(const std::vector<Run>& runs,
                                     const std::vector<Measurement>& measurements,
                                     const Device& nominal, const FitOptions& options) {
  RequireCircuit(nominal);
  if (runs.empty() && measurements.empty()) Refuse("there is no recording");
  for (const Run& run : runs) records.push_back({"", run, {}, {}});
  for (const Measurement& measurement : measurements) {
    for (const Finding& guess : measurement.Chosen()) chosen.push_back(guess);
    if (auto trace = TraceDataOf(measurement, nominal, options, static_cast<int>(traces.size()))) {
      traces.push_back(std::move(trace));
    } else {
      records.push_back(NoiseRecordOf(measurement, nominal));
    }
  }
}

CircuitRecordings::CircuitRecordings(const AnalyserSpectra& spectra, const Device& nominal)
    : records{{"", {}, spectra, {}}} {
  RequireCircuit(nominal);
}

Device CircuitRecordings::AtTheirRate(Device nominal) const {
  if (!records.empty()) {
    nominal = records[0].InFile([&] { return records[0].AtItsRate(nominal); });
  } else if (nominal.sample_rate_hz == 0) {
    nominal.sample_rate_hz = traces[0]->RateHz();
  }
  nominal.fit.reset();
  return nominal;
}

NoiseRecords CircuitRecordings::Noise(const Device& circuit, const FitOptions& options) const {
  NoiseRecords noise;
  for (int i = 0; i < std::ssize(records); ++i) {
    const NoiseRecord& record = records[i];
    const NoiseOptions own{record.band ? record.band : options.band, options.excluded,
                           options.filtered, options.threads, i * circuit.ChannelCount()};
    noise.Add(record.InFile([&] {
      Device device = circuit;
      // Only the first record's rate is held against the circuit's.
      if (i > 0) device.sample_rate_hz = 0;
      const auto system = SystemOf(record.AtItsRate(device));
      return record.run ? DataOf(*record.run, system, own) : DataOf(record.spectra, *system, own);
    }),
              record.file, record.run ? static_cast<int>(record.run->captures.size()) : 1);
  }
  return noise;
}

std::vector<Finding> CircuitRecordings::Admit(CircuitRequest& request, bool filtered) const {
  std::vector<Finding> remarks = chosen;
  const auto admit = [&](const Setting& setting, bool aliased) {
    RequireStable(ModelOf(request.device, setting));
    if (!aliased || filtered) return;
    const std::vector<int> probes = AssumeBandwidths(request.device, setting);
    if (probes.empty()) return;
    for (const int probe : probes)
      request.nuisances.push_back({Parameter::Kind::kBandwidth, probe});
    remarks.push_back({finding::kBandwidth, "",
                       DirectPathRemark(request.device, probes) +
                           ", so the instrument's was fitted too, as one pole; give it with "
                           "--bandwidth, or --filtered if an anti-alias filter was in use"});
  };
  for (const NoiseRecord& record : records) {
    if (!record.run) admit(record.spectra.setting, record.spectra.sample_rate_hz.has_value());
    for (size_t i = 0; record.run && i < record.run->captures.size(); ++i)
      admit(record.run->captures[i].setting, true);
  }
  return remarks;
}

}  // namespace spu
