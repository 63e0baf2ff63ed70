#include <algorithm>

#include "fitting/circuit/circuit_fit.h"
#include "fitting/circuit/named_fit.h"
#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/text.h"
#include "spu/documents/netlist_files.h"
#include "spu/signal/streams.h"

namespace spu {
namespace {

/// A fit reads its samples several times. Up to so many values, they are kept in memory for that.
constexpr int64_t kMostKeptValues = 1 << 22;

/// The channels that are named after the probes, as a simulator's are, if every probe has one.
std::vector<int> ChannelsByName(const Recording& recording, const Circuit& circuit) {
  const auto plain = [](const std::string& node) {
    return Lower(node.starts_with('/') ? node.substr(1) : node);
  };
  std::vector<int> channels;
  for (const Probe& probe : circuit.probes) {
    const auto found = std::find_if(
        recording.channels.begin(), recording.channels.end(), [&](const Channel& channel) {
          // A bare number is more likely a scope's channel than a node.
          if (std::count(channel.name.begin(), channel.name.end(), ',') > 1 ||
              channel.name.find_first_not_of("0123456789") == std::string::npos)
            return false;
          const Probe named = ProbeNamed(channel.name);
          return plain(named.node) == plain(probe.node) &&
                 plain(named.against) == plain(probe.against);
        });
    if (found == recording.channels.end()) return {};
    channels.push_back(static_cast<int>(found - recording.channels.begin()));
  }
  return channels;
}

void CheckChannels(const Recording& recording, const std::vector<int>& channels,
                   const Device& nominal) {
  std::vector<std::string> names;
  for (const int channel : channels) {
    if (channel < 0 || channel >= std::ssize(recording.channels))
      Refuse("there is no channel {}", channel);
    const Channel& one = recording.channels[channel];
    if (one.unit.starts_with('A'))
      Refuse("the channel '{}' is a current, and a probe reads volts", Printable(one.name));
    names.push_back(one.name);
  }
  if (std::ssize(channels) != nominal.ChannelCount()) {
    Refuse(
        "has {} ({}), but the circuit has {}; give a --probe for each channel, or a --channel "
        "for each probe",
        Count(std::ssize(channels), "channel"), Listed(names, 120),
        Count(nominal.ChannelCount(), "probe"));
  }
}

SampleStream ChannelsOf(const Recording::Waveform& waveform, const std::vector<int>& channels) {
  const SampleStream chosen = [stream = waveform.stream, channels](const SampleSink& sink) {
    stream([&](const SampleBlock& block) {
      const Matrix volts = VoltColumns(block)(channels, Eigen::all);
      sink({std::span(volts.data(), volts.size()), static_cast<int>(channels.size())});
    });
  };
  return waveform.samples * std::ssize(channels) > kMostKeptValues ? chosen
                                                                   : StreamOf(CollectVolts(chosen));
}

}  // namespace

BoardFit FitCircuitToRecording(const Recording& recording, const Device& nominal,
                               const FitOptions& options, const RecordingOptions& taken) {
  if (!nominal.circuit)
    Refuse("a board of cells is fitted to a run, which spu import makes of files");
  std::vector<int> channels =
      taken.channels.empty() ? ChannelsByName(recording, *nominal.circuit) : taken.channels;
  if (channels.empty()) channels = Indices(static_cast<int>(recording.channels.size()));
  const std::string file = recording.path.string();
  At(file, [&] { CheckChannels(recording, channels, nominal); });
  if (recording.kind == RecordingKind::kWaveform) {
    if (taken.averages) Refuse("{}: is a waveform, which has no number of averages", file);
    const Recording::Waveform waveform = recording.waveform();
    const Capture capture{
        taken.setting, waveform.samples, {}, "the waveform", ChannelsOf(waveform, channels)};
    return FitNamed(file, Run{waveform.sample_rate_hz, {capture}, {}}, nominal, options);
  }
  AnalyserSpectra spectra{{}, {}, recording.sample_rate_hz, taken.averages, taken.setting};
  for (Index i = 0; i < std::ssize(channels); ++i) {
    const Recording::Spectrum spectrum = recording.spectrum(channels[i]);
    if (!spectrum.calibrated)
      Refuse(
          "{}: its level is not a density in volts, which a circuit's fit needs; give --rbw or "
          "--unit",
          file);
    spectra.frequency_hz = spectrum.frequency_hz;
    spectra.density.conservativeResize(spectrum.density.size(), i + 1);
    spectra.density.col(i) = spectrum.density;
  }
  return FitNamed(file, spectra, nominal, options);
}

}  // namespace spu
