#include "spu/board/bench_limits.h"

#include <algorithm>
#include <cmath>
#include <set>

#include "spu/base/indices.h"
#include "spu/base/limits.h"
#include "spu/board/flaws.h"
#include "spu/board/range.h"

namespace spu {
namespace {

/// A fit needs a spectrum of each capture.
constexpr double kLeastCapture = 1024;
/// A level that was printed with a few digits is still the gate's.
constexpr double kSameLevel = 1e-6;

/// Packs groups of cells into as few sets of `most` as the first-fit rule finds.
std::vector<std::vector<int>> Packed(std::vector<std::vector<int>> groups, size_t most) {
  std::stable_sort(groups.begin(), groups.end(),
                   [](const auto& a, const auto& b) { return a.size() > b.size(); });
  std::vector<std::vector<int>> sets;
  for (const std::vector<int>& group : groups) {
    auto set = std::find_if(sets.begin(), sets.end(), [&](const std::vector<int>& one) {
      return one.size() + group.size() <= most;
    });
    if (set == sets.end()) set = sets.emplace(set);
    set->insert(set->end(), group.begin(), group.end());
    std::sort(set->begin(), set->end());
  }
  return sets;
}

/// With no noise in the other cells, and their couplers off.
Setting OnlyOf(const std::vector<int>& cells, Setting setting) {
  for (int cell = 0; cell < setting.CellCount(); ++cell) {
    if (PositionOf(cells, cell) >= 0) continue;
    setting.noise[cell] = 0;
    for (int other = 0; other < setting.CellCount(); ++other) {
      if (other != cell) setting.Couple(cell, other, 0);
    }
  }
  return setting;
}

std::vector<PlannedCapture> ByChannels(const Device& device, const PlannedCapture& capture) {
  const int most = ChannelsAtOnce(device);
  if (most == device.ChannelCount() || !capture.channels.empty()) return {capture};
  std::vector<std::vector<int>> groups = {Indices(device.ChannelCount())};
  if (!device.circuit) {
    groups = CoupledGroups(WithoutStrayLinks(device), capture.setting);
    std::erase_if(groups, [&](const std::vector<int>& cells) {
      return std::none_of(cells.begin(), cells.end(), [&](int cell) {
        return capture.setting.noise[cell] > 0 && device.Usable(cell);
      });
    });
  }
  std::vector<PlannedCapture> parts;
  for (const std::vector<int>& cells : Packed(groups, most)) {
    for (const std::vector<int>& read : CoveringSets(cells, most))
      parts.push_back({OnlyOf(cells, capture.setting), capture.samples, read});
  }
  return parts;
}

/// Moves as few probes as it takes to read the wanted channels. The others stay where they are.
void MoveProbes(const std::vector<int>& wanted, std::vector<int>& probes) {
  auto probe = probes.begin();
  for (const int channel : ThoseUnread(probes, wanted)) {
    probe = std::find_if(probe, probes.end(), [&](int now) { return PositionOf(wanted, now) < 0; });
    *probe = channel;
  }
}

/// Each capture is followed by one whose probes are most nearly in place already.
std::vector<PlannedCapture> WithFewMoves(std::vector<PlannedCapture> left, int most) {
  std::vector<PlannedCapture> ordered;
  std::vector<int> probes = Indices(most);
  while (!left.empty()) {
    const auto moves = [&](const PlannedCapture& one) {
      return ThoseUnread(probes, one.channels).size();
    };
    const auto next = std::min_element(left.begin(), left.end(), [&](const auto& a, const auto& b) {
      return moves(a) < moves(b);
    });
    MoveProbes(next->channels, probes);
    next->channels = probes;
    ordered.push_back(std::move(*next));
    left.erase(next);
  }
  return ordered;
}

}  // namespace

void ValidateLimits(const Device& device) {
  const BenchLimits& bench = device.limits;
  Range{kLeastCapture, static_cast<double>(limits::kSamples)}.OrZero().Check(
      static_cast<double>(bench.samples_per_capture), "limits.samples_per_capture");
  Range{1, limits::kChannels}.OrZero().Check(bench.channels, "limits.channels");
  Range{1, 1 << 30}.OrZero().Check(bench.noise_levels, "limits.noise_levels");
  if (bench.channels == 1 && !device.couplers.empty())
    Refuse("limits.channels: found 1, but it takes two channels to measure a coupler");
}

int ChannelsAtOnce(const Device& device) {
  const int stated = device.limits.channels;
  return stated > 0 ? std::min(stated, device.ChannelCount()) : device.ChannelCount();
}

bool HasLevelsBetween(const Device& device) {
  const int levels = device.limits.noise_levels;
  if (!device.noise_source || levels == 1 || levels == 2) return false;
  return !device.circuit ||
         std::ranges::any_of(device.circuit->sources,
                             [](const NoisySource& one) { return one.fpga && one.adjustable; });
}

Setting WithGateLevels(const BenchLimits& bench, Setting setting, bool down) {
  std::vector<double>& levels = setting.noise;
  if (bench.shared_noise_level && !levels.empty()) {
    const auto ends = std::ranges::minmax(levels);
    levels.assign(levels.size(), down ? ends.min : ends.max);
  }
  if (bench.noise_levels == 0) return setting;
  const double steps = bench.noise_levels - 1;
  for (double& level : levels)
    level = steps == 0 ? 1 : std::floor(level * steps + (down ? kSameLevel : 0.5)) / steps;
  return setting;
}

std::vector<int64_t> CaptureLengths(const BenchLimits& bench, int64_t samples) {
  const int64_t count =
      bench.samples_per_capture > 0 ? (samples - 1) / bench.samples_per_capture + 1 : 1;
  if (count > limits::kCaptures) {
    Refuse("{} samples would take {} of this bench's captures, and the limit is {}", samples, count,
           limits::kCaptures);
  }
  std::vector<int64_t> lengths(count);
  for (int64_t i = 0; i < count; ++i) lengths[i] = (samples + i) / count;
  return lengths;
}

std::vector<std::vector<int>> CoveringSets(const std::vector<int>& channels, int most) {
  if (std::ssize(channels) <= most) return {channels};
  std::vector<std::vector<int>> sets;
  std::set<std::pair<int, int>> left;
  for (const int a : channels) {
    if (most == 1) sets.push_back({a});
    for (const int b : channels) {
      if (a < b && most > 1) left.emplace(a, b);
    }
  }
  while (!left.empty()) {
    // A pair that is still wanted, and then each time the channel that brings the most new pairs.
    std::vector<int> set = {left.begin()->first, left.begin()->second};
    const auto gain = [&](int channel) {
      return std::count_if(set.begin(), set.end(),
                           [&](int other) { return left.contains(std::minmax(channel, other)); });
    };
    while (std::ssize(set) < most) {
      const std::vector<int> others = ThoseUnread(set, channels);
      set.push_back(*std::max_element(others.begin(), others.end(),
                                      [&](int a, int b) { return gain(a) < gain(b); }));
    }
    std::sort(set.begin(), set.end());
    for (const int a : set) {
      for (const int b : set) left.erase({a, b});
    }
    sets.push_back(set);
  }
  return sets;
}

Plan WithinLimits(const Device& device, const Plan& plan) {
  std::vector<PlannedCapture> parts;
  for (const PlannedCapture& capture : plan.captures) {
    for (PlannedCapture& part : ByChannels(device, capture)) parts.push_back(std::move(part));
  }
  if (ChannelsAtOnce(device) < device.ChannelCount())
    parts = WithFewMoves(std::move(parts), ChannelsAtOnce(device));
  Plan within;
  for (const PlannedCapture& part : parts) {
    for (const int64_t length : CaptureLengths(device.limits, part.samples))
      within.captures.push_back(
          {WithGateLevels(device.limits, part.setting), length, part.channels});
  }
  return within;
}

void CheckLimits(const Device& device, const PlannedCapture& capture) {
  const BenchLimits& bench = device.limits;
  if (bench.samples_per_capture > 0 && capture.samples > bench.samples_per_capture) {
    Refuse("it has {} samples, but the device's limits.samples_per_capture is {}", capture.samples,
           bench.samples_per_capture);
  }
  const int64_t read =
      capture.channels.empty() ? device.ChannelCount() : std::ssize(capture.channels);
  if (read > ChannelsAtOnce(device))
    Refuse("it reads {} channels, but the device's limits.channels is {}", read, bench.channels);
  const std::vector<double> possible = WithGateLevels(bench, capture.setting).noise;
  for (size_t i = 0; i < possible.size(); ++i) {
    if (std::abs(capture.setting.noise[i] - possible[i]) <= kSameLevel) continue;
    Refuse("noise[{}] is {:g}, but the nearest level within the device's limits is {:g}", i,
           capture.setting.noise[i], possible[i]);
  }
}

}  // namespace spu
