#include "spu/readout/direct_paths.h"

#include "spu/base/error.h"
#include "spu/base/text.h"
#include "spu/circuit/response.h"
#include "spu/circuit/source_shapes.h"
#include "spu/readout/readout.h"

namespace spu {
namespace {

/// The probes whose noise has not begun to fall far above the sample rate.
std::vector<int> UnlimitedProbes(const Model& model) {
  constexpr double kFarAbove = 1e5, kStillFlat = 0.3, kNegligibleShare = 1e-6;
  NodalResponse response(model, {}, SlopedBand(model.sample_rate_hz, false));
  ComplexMatrix block;
  const auto densities = [&](double rates) -> Vector {
    response.At(rates * model.sample_rate_hz, false, block);
    return block.diagonal().real();
  };
  // A rough variance, in units of the sample rate, from three frequencies to a decade.
  Vector variances = Vector::Zero(response.Outputs());
  for (double rates = 1.1e-6; rates < 1; rates *= 2.15) {
    variances += 0.77 * rates * densities(rates);
    const double chip_share = 2.0 / model.sample_rate_hz / model.ClockRatio();
    const ComplexMatrix waves =
        response.ChipsAt(Vector::Constant(1, rates * model.sample_rate_hz), false);
    variances += 0.77 * rates * chip_share *
                 waves.reshaped(response.ChipSources(), response.Outputs()).colwise().squaredNorm();
  }
  const Vector nearer = densities(kFarAbove / 10), farther = densities(kFarAbove);
  std::vector<int> probes;
  for (int i = 0; i < farther.size(); ++i) {
    if (farther[i] > kStillFlat * nearer[i] &&
        farther[i] * kFarAbove > kNegligibleShare * variances[i])
      probes.push_back(i);
  }
  return probes;
}

std::string ProbeList(const Device& device, const std::vector<int>& probes) {
  std::vector<std::string> names;
  names.reserve(probes.size());
  for (const int probe : probes) names.push_back(device.ChannelName(probe));
  return (probes.size() == 1 ? "the probe " : "the probes ") + Listed(names);
}

}  // namespace

std::vector<int> AssumeBandwidths(Device& device, const Setting& setting) {
  if (!device.circuit) return {};
  const Model model = ObservedModel(device, setting);
  const std::vector<int> probes = UnlimitedProbes(model);
  if (probes.empty()) return {};
  for (const int probe : probes) {
    double& bandwidth_hz = device.ReadoutOf(probe).bandwidth_hz;
    if (bandwidth_hz == 0) bandwidth_hz = kAssumedBandwidth * device.sample_rate_hz;
  }
  const std::vector<int> rising = UnlimitedProbes(ObservedModel(device, setting));
  if (!rising.empty()) {
    Refuse(
        "the noise at {} rises without limit as the frequency does; add the capacitance or the "
        "amplifier's pole that ends that",
        ProbeList(device, rising));
  }
  return probes;
}

std::string DirectPathRemark(const Device& device, const std::vector<int>& probes) {
  return "white noise reaches " + ProbeList(device, probes) +
         " with nothing to limit its bandwidth";
}

}  // namespace spu
