#include "fitting/data/traces/measurement.h"

#include "fitting/core/findings.h"
#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/limits.h"
#include "spu/base/text.h"
#include "spu/signal/streams.h"

namespace spu {

Coupling ParseCoupling(const std::string& name) {
  const std::vector<std::string> names = {"notch", "reflection", "transmission", "series", "shunt"};
  const int position = PositionOf(names, name);
  if (position < 0)
    Refuse("found the coupling '{}', expected one of {}", Printable(name), Listed(names));
  return static_cast<Coupling>(position + 1);
}

ResponseKind ParseResponseKind(const std::string& name) {
  const int position = PositionOf<std::string>({"noise", "ringdown", "driven"}, name);
  if (position < 0)
    Refuse("the response is '{}', expected noise, ringdown or driven", Printable(name));
  return static_cast<ResponseKind>(1 + position);
}

ResponseKind Measurement::Stated() const {
  std::vector<int> named = taken.channels;
  if (taken.input) named.push_back(*taken.input);
  for (const int channel : named) {
    if (channel < 0 || channel >= std::ssize(recording.channels))
      Refuse("there is no channel {}", channel);
  }
  if (recording.kind != RecordingKind::kWaveform) {
    if (taken.input || taken.response > ResponseKind::kNoise)
      Refuse("is a {}, and --response and --input are for a waveform", NameOf(recording.kind));
    return taken.response;
  }
  if (taken.averages) Refuse("is a waveform, which has no number of averages");
  if (!taken.input) {
    if (taken.response == ResponseKind::kDriven)
      Refuse("a driven response needs --input, the channel that recorded the drive");
    return taken.response;
  }
  if (taken.response != ResponseKind::kUnstated && taken.response != ResponseKind::kDriven)
    Refuse("--input is for a driven response alone");
  if (PositionOf(taken.channels, *taken.input) >= 0 || recording.channels.size() < 2)
    Refuse("the channel '{}' cannot be both the input and the response",
           Printable(recording.channels[*taken.input].name));
  return ResponseKind::kDriven;
}

std::vector<Finding> Measurement::Chosen() const {
  std::vector<Finding> findings;
  for (const std::string& guess : recording.chosen)
    findings.push_back({finding::kChosen, Printable(recording.path.filename().string()), guess});
  return findings;
}

Matrix Measurement::Samples(const Recording::Waveform& waveform,
                            const std::vector<int>& channels) const {
  if (waveform.samples * std::ssize(channels) > limits::kTransientValues)
    Refuse("has {} samples of {}, and the limit for a drive is {} in all", waveform.samples,
           Count(std::ssize(channels), "channel"), limits::kTransientValues);
  return CollectVolts(ChannelsOf(waveform.stream, channels));
}

SampleStream ChannelsOf(SampleStream stream, std::vector<int> channels) {
  return [stream = std::move(stream), channels = std::move(channels)](const SampleSink& sink) {
    stream([&](const SampleBlock& block) {
      const Matrix volts = VoltColumns(block)(channels, Eigen::all);
      sink({std::span(volts.data(), volts.size()), static_cast<int>(channels.size())});
    });
  };
}

}  // namespace spu
