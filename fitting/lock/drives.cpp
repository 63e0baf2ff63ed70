#include "fitting/lock/drives.h"

#include <algorithm>

#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/limits.h"
#include "spu/base/text.h"
#include "spu/board/flaws.h"
#include "spu/circuit/active.h"
#include "spu/circuit/nodal.h"
#include "spu/circuit/response.h"
#include "spu/circuit/sampling.h"
#include "spu/circuit/small_signal.h"
#include "spu/readout/readout.h"
#include "spu/system/lowering.h"

namespace spu {

std::string WhyNoLock(const Device& device) {
  if (!device.noise_source) return "the device has no noise_source";
  if (!device.circuit) {
    return device.CellCount() > limits::kLockedCells
               ? fmt::format("a locked fit takes at most {} cells", limits::kLockedCells)
               : "";
  }
  for (const NoisySource& source : device.circuit->sources) {
    if (!source.fpga)
      return fmt::format("{} is Gaussian, and does not play the chips", Printable(source.name));
  }
  return device.circuit->sources.empty() ? "no source plays the chips" : "";
}

int SourceCount(const Device& device) {
  return static_cast<int>(device.circuit ? device.circuit->sources.size() : device.cells.size());
}

std::string SourceName(const Device& device, int source) {
  return device.circuit ? device.circuit->sources[source].name : CellName(source);
}

std::vector<int> SoundChannels(const Device& device, const Setting& setting) {
  if (device.circuit) return device.UsableChannels();
  std::vector<int> sound;
  for (const std::vector<int>& cells : CoupledGroups(WithoutStrayLinks(device), setting)) {
    if (GroupIsUsable(device, setting, cells))
      sound.insert(sound.end(), cells.begin(), cells.end());
  }
  std::sort(sound.begin(), sound.end());
  return sound;
}

std::vector<int> ChannelsToLock(const Device& device, const Setting& setting,
                                const std::vector<int>& read) {
  std::vector<int> channels = ThoseRead(read, SoundChannels(device, setting));
  if (device.circuit) return channels;
  for (const std::vector<int>& group : CoupledGroups(WithoutStrayLinks(device), setting)) {
    if (std::ranges::any_of(ThoseUnread(read, group),
                            [&](int cell) { return setting.noise[cell] > 0; }))
      std::erase_if(channels, [&](int cell) { return PositionOf(group, cell) >= 0; });
  }
  return channels;
}

Model DrivenModel(const Device& device, const Setting& setting, const std::vector<int>& channels,
                  const std::vector<int>& unread) {
  Model model = ObservedModel(device, setting, channels, unread);
  std::erase_if(model.sources, [&](const Source& one) {
    return !one.chips || one.level == 0 || one.power.value == 0 ||
           (!device.circuit && PositionOf(channels, one.index) < 0);
  });
  // The tangent at the top of a barrier has no response. What is left without it begins as the
  // circuit's own does, and a lock needs no more.
  if (Bends(model) && !IsStable(model)) {
    for (const Curve& curve : *model.curves) {
      if (curve.element >= 0 && !curve.is_charge)
        model.network.elements[curve.element].controls.clear();
    }
  }
  return model;
}

Band BandOfResponses(const Device& device, const Setting& setting) {
  if (!device.circuit) return Resonances(device);
  // The band has these shares of the channels' power below its two ends.
  constexpr double kBelowLow = 0.25, kBelowHigh = 0.9;
  constexpr double kLowestInClocks = 1e-4, kHighestInClocks = 4;
  constexpr Index kPoints = 200;
  const Model model = DrivenModel(device, setting, device.UsableChannels(), {});
  const Vector hz =
      model.chip_clock_hz *
      Eigen::ArrayXd::LinSpaced(kPoints, std::log(kLowestInClocks), std::log(kHighestInClocks))
          .exp();
  NodalResponse response(model, {}, {});
  const Index n = response.Outputs();
  const Matrix powers =
      Densities(response, hz, false)[0](Eigen::seqN(0, n, n + 1), Eigen::all).real() *
      hz.asDiagonal();
  const Vector shares =
      powers.transpose() * (powers.rowwise().sum().array() + 1e-300).inverse().matrix();
  Band band{hz[0], hz[0]};
  double below = 0;
  for (Index k = 0; k < kPoints; below += shares[k++]) {
    if (below < kBelowLow * shares.sum()) band.low_hz = hz[k];
    if (below < kBelowHigh * shares.sum()) band.high_hz = hz[k];
  }
  return band;
}

}  // namespace spu
