#include "spu/engine/playing.h"

#include "spu/base/error.h"
#include "spu/base/notices.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/engine/normals.h"
#include "spu/readout/direct_paths.h"
#include "spu/readout/readout.h"

namespace spu {

void CheckPlayable(const Device& device) {
  device.Validate();
  if (!device.circuit) return;
  if (device.sample_rate_hz == 0)
    Refuse("the circuit has no sample rate; give it sample_rate_hz, or --rate");
  for (const NoisySource& source : device.circuit->sources) {
    if (source.density > 0) continue;
    Refuse("the density of {0} is not known; fit it, or give it as in --source {0}=1u",
           Printable(source.name));
  }
  Device limited = device;
  const std::vector<int> probes = AssumeBandwidths(limited, {});
  if (probes.empty()) return;
  Warn(
      fmt::format("{}, so a pole at {} is assumed; --bandwidth or the probe's bandwidth_hz gives "
                  "your instrument's",
                  DirectPathRemark(device, probes),
                  FormatSi(kAssumedBandwidth * device.sample_rate_hz, "Hz", 3)));
}

Model PlayedModel(const Device& device, const Setting& setting, const std::vector<int>& channels) {
  if (!device.circuit) return ObservedModel(device, setting, channels);
  Device limited = device;
  AssumeBandwidths(limited, setting);
  return ObservedModel(limited, setting, channels);
}

ChipSource ChipsOf(const Device& device, const Setting& setting, uint64_t seed, uint64_t stream) {
  if (!device.noise_source) Fail("the device has no source of chips");
  std::vector<double> levels = setting.noise;
  if (device.circuit) levels.resize(device.circuit->sources.size(), 1);
  return {*device.noise_source, levels, seed, stream};
}

void SeededDigitizer::Pass(Matrix volts, const SampleSink& sink) {
  const auto normals = [&](const StreamKey& key, Index rows) {
    Matrix drawn(rows, volts.cols());
    FillNormals(key, passed_, std::span(drawn.data(), drawn.size()));
    return drawn;
  };
  pickup_.Add(normals(pickup_key_, pickup_.Normals()), volts);
  digitizer_.Pass(volts, normals(key_, volts.rows()), sink);
  passed_ += volts.cols();
}

}  // namespace spu
