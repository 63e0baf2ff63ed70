#include "fitting/api/noticing.h"

#include "fitting/api/results.h"
#include "fitting/core/findings.h"
#include "fitting/device/trace_places.h"
#include "fitting/lock/placed_chips.h"
#include "spu/readout/large_signals.h"

namespace spu {

Nonlinearity NonlinearityOf(const std::vector<Run>& runs,
                            const std::vector<Measurement>& measurements, const Device& device) {
  std::vector<std::vector<int>> channels;
  for (const Measurement& one : measurements) {
    const bool shows =
        one.recording.kind == RecordingKind::kWaveform && one.Stated() != ResponseKind::kRingdown;
    channels.push_back(shows ? ChannelsFor(one, device) : std::vector<int>());
  }
  return {
      runs, measurements, channels, device.ChannelNames(),
      [&](const Capture& capture, Index samples) { return ChipsHeard(device, capture, samples); }};
}

void AllowForDistortion(const Nonlinearity& found, const std::function<BoardFit()>& refit,
                        BoardFit& fit) {
  FitRecord& record = fit.device.fit.value();
  if (!found.Shows()) return;
  std::vector<Estimate*> values;
  for (auto* list : {&record.parameters, &record.derived}) {
    for (Estimate& one : *list) values.push_back(&one);
  }
  record.findings.push_back(found.AllowFor(values, [&] {
    FitRecord small = refit().Record();
    small.parameters.insert(small.parameters.end(), small.derived.begin(), small.derived.end());
    return small.parameters;
  }));
  // A part that seems to be off may only have made up for the distortion.
  if (AnyFails(record.findings)) {
    record.findings.back().size = std::max(*record.findings.back().size, kSmallSignalShare);
    std::rotate(record.findings.begin(), record.findings.end() - 1, record.findings.end());
    std::erase_if(record.findings, [](const Finding& one) {
      return one.kind == finding::kOutOfTolerance || one.kind == finding::kContradicted ||
             one.kind == finding::kParasitic;
    });
  }
  Conclude(record);
}

}  // namespace spu
