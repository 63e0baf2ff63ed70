#include "fitting/lock/lock.h"

#include <algorithm>
#include <cmath>
#include <map>

#include "fitting/lock/placing.h"
#include "spu/base/indices.h"
#include "spu/base/parallel.h"
#include "spu/board/flaws.h"
#include "spu/circuit/pulses.h"
#include "spu/readout/readout.h"
#include "spu/signal/streams.h"
#include "spu/system/lowering.h"

namespace spu {
namespace {

/// So many chips give a peak of some 40 sigmas, and two clocks that are 100 ppm apart slip by less
/// than half a chip in them.
constexpr double kSearchedChips = 4096;
constexpr double kMostSearchedSamples = 1 << 15;

/// What is done with one capture.
struct Attempt {
  CaptureLock lock;
  /// The cells that are driven, the clearest first.
  std::vector<int> driven;
  int alone = 0;
  /// The first cell that does not show the sequence.
  int lost = -1;
};

class Locker {
 public:
  Locker(const Run& run, const Device& device)
      : run_(run), device_(WithoutStrayLinks(device)), search_(Sequence(*device.noise_source)) {
    const double clock = device.noise_source->clock_hz, ratio = device.ClockRatio();
    const double fastest = Resonances(device).high_hz / clock;
    // A scope's samples may be far denser than the chips, and than the cells can follow.
    stride_ = std::max<Index>(1, static_cast<Index>(1 / (ratio * std::max(2.0, 3 * fastest))));
    spacing_ = ratio * static_cast<double>(stride_);
    per_chip_ = static_cast<int>(std::clamp(64 * fastest, 4.0, 256.0));
    reach_ = static_cast<int>(
        std::min(1.7 + spacing_ + 0.3 * clock / device.noise_source->filter_hz, 512.0));
  }

  const Sequence& TheSequence() const { return search_.TheSequence(); }
  void Reverse() { search_ = PlaceSearch(TheSequence().Reversed()); }

  Attempt Begin(int index) const {
    const Setting& setting = run_.captures[index].setting;
    Attempt attempt{CellsToLock(device_, setting, run_.captures[index].channels)};
    attempt.lock.index = index;
    std::vector<std::pair<double, int>> ranked;
    for (const std::vector<int>& cells : CoupledGroups(device_, setting)) {
      for (const int cell : cells) {
        if (setting.noise[cell] == 0 || device_.cells[cell].kappa0_a2_per_hz == 0 ||
            PositionOf(attempt.lock.cells, cell) < 0)
          continue;
        ranked.emplace_back(-setting.noise[cell] * (cells.size() == 1 ? 2 : 1), cell);
        attempt.alone += cells.size() == 1 && setting.noise[cell] == 1 ? 1 : 0;
      }
    }
    std::sort(ranked.begin(), ranked.end());
    for (const auto& entry : ranked) attempt.driven.push_back(entry.second);
    return attempt;
  }

  /// Whether the capture drives a cell whose lag is not yet known.
  bool HasNewCell(const Attempt& attempt) const {
    return std::any_of(attempt.driven.begin(), attempt.driven.end(),
                       [&](int cell) { return !known_.contains(cell); });
  }

  /// Places each driven cell. Safe on any thread.
  void Place(Attempt& attempt) const {
    const Capture& capture = run_.captures[attempt.lock.index];
    const double wanted = std::min(kSearchedChips / std::min(spacing_, 1.0), kMostSearchedSamples);
    const Matrix volts = FirstVolts(capture.stream, static_cast<int64_t>(wanted) * stride_);
    std::vector<SourceLock>& sources = attempt.lock.sources;
    const Matrix pulses = OwnPulses(attempt.lock);
    std::vector<double> times;
    sources.clear();
    attempt.lost = -1;
    for (const int cell : attempt.driven) {
      const Vector own = volts.row(ColumnOf(capture.channels, cell));
      const Innovations innovations(own(Eigen::seq(0, Eigen::last, stride_)), spacing_);
      const Vector pulse = pulses.row(PositionOf(attempt.lock.cells, cell));
      const auto at_onset = [&](Placement rough) {
        if (known_.contains(cell)) rough.polarity = known_.at(cell).polarity;
        return AtOnset(rough, TheSequence(), innovations, pulse, per_chip_, reach_);
      };
      // A gate that drops most chips hides them, but the lag still holds.
      const bool gated = capture.setting.noise[cell] < 1;
      if (const std::optional<SourceLock> expected = FromLags(cell, sources)) {
        const Placement seen = at_onset({expected->place, times[0]});
        const bool agrees = seen.sigmas > kLockSigmas;
        if (agrees && std::abs(seen.time - times[0]) < std::max(1.0, spacing_))
          times.push_back(seen.time);
        if (agrees || gated) {
          sources.push_back(*expected);
          continue;
        }
      }
      if (const std::optional<Placement> rough = search_.Find(innovations)) {
        const Placement found = at_onset(*rough);
        // All cells' chips begin at the same instants, so their times differ by whole chips.
        const int64_t whole = std::llround(found.time - (times.empty() ? 0 : Median(times)));
        sources.push_back({cell, TheSequence().After(whole, found.place), found.polarity});
        times.push_back(found.time - static_cast<double>(whole));
      } else if (!gated || sources.empty()) {
        attempt.lost = cell;
        return;
      }
    }
    attempt.lock.start = Median(times);
  }

  /// The lags between cells are fixed for a board, so later captures need only one search.
  void LearnLags(const CaptureLock& lock) {
    if (known_.empty()) known_[lock.sources[0].cell] = lock.sources[0];
    const SourceLock* anchor = Anchor(lock.sources);
    if (anchor == nullptr) return;
    const SourceLock then = known_.at(anchor->cell);
    for (const SourceLock& source : lock.sources)
      known_.try_emplace(source.cell, Moved(source, *anchor, then));
  }

 private:
  static double Median(std::vector<double> values) {
    std::sort(values.begin(), values.end());
    return (values[values.size() / 2] + values[(values.size() - 1) / 2]) / 2;
  }

  /// The first source whose lag is known, or null.
  const SourceLock* Anchor(const std::vector<SourceLock>& sources) const {
    const auto found = std::find_if(sources.begin(), sources.end(), [&](const SourceLock& one) {
      return known_.contains(one.cell);
    });
    return found == sources.end() ? nullptr : &*found;
  }

  /// Where `source` is after another has moved from `then` to `now`.
  SourceLock Moved(const SourceLock& source, const SourceLock& then, const SourceLock& now) const {
    return {source.cell, TheSequence().InStep(source.place, then.place, now.place),
            source.polarity};
  }

  std::optional<SourceLock> FromLags(int cell, const std::vector<SourceLock>& placed) const {
    const SourceLock* anchor = Anchor(placed);
    if (anchor == nullptr || !known_.contains(cell)) return std::nullopt;
    return Moved(known_.at(cell), known_.at(anchor->cell), *anchor);
  }

  /// The start of what each of a capture's channels shows after one chip of its own cell.
  Matrix OwnPulses(const CaptureLock& lock) const {
    Model model =
        ObservedModel(device_, run_.captures[lock.index].setting, lock.cells, lock.unread);
    model.sources.resize(lock.cells.size());
    NodalResponse response(model, {}, {});
    const Index n = response.Outputs();
    constexpr double kRoughly = 0.1;
    return WholePulses(response, PulseRule(response, 0, kRoughly), per_chip_, 0, 2 * Index{reach_})(
        Eigen::seqN(0, n, n + 1), Eigen::all);
  }

  const Run& run_;
  Device device_;
  PlaceSearch search_;
  /// Every `stride_`-th sample is searched, and those lie `spacing_` chips apart.
  Index stride_;
  double spacing_;
  int per_chip_, reach_;
  /// Each cell's place at one and the same moment.
  std::map<int, SourceLock> known_;
};

}  // namespace

int64_t LeastLockedSamples(const Device& device) {
  constexpr double kLeastSamples = 2048, kLeastChips = 512;
  return static_cast<int64_t>(std::max(kLeastSamples, kLeastChips / device.ClockRatio()));
}

std::vector<int> UsableCells(const Device& device, const Setting& setting) {
  std::vector<int> usable;
  for (const std::vector<int>& cells : CoupledGroups(WithoutStrayLinks(device), setting)) {
    if (GroupIsUsable(device, setting, cells))
      usable.insert(usable.end(), cells.begin(), cells.end());
  }
  std::sort(usable.begin(), usable.end());
  return usable;
}

CaptureLock CellsToLock(const Device& device, const Setting& setting,
                        const std::vector<int>& channels) {
  CaptureLock lock;
  const std::vector<int> usable = UsableCells(device, setting);
  lock.cells = ThoseRead(channels, usable);
  for (const std::vector<int>& group : CoupledGroups(WithoutStrayLinks(device), setting)) {
    const std::vector<int> hidden = ThoseUnread(channels, group);
    if (std::any_of(hidden.begin(), hidden.end(),
                    [&](int cell) { return setting.noise[cell] > 0; }))
      std::erase_if(lock.cells, [&](int cell) { return PositionOf(group, cell) >= 0; });
  }
  for (const int cell : usable) {
    if (PositionOf(lock.cells, cell) < 0) {
      lock.unread.push_back(cell);
    } else {
      lock.columns.push_back(ColumnOf(channels, cell));
    }
  }
  return lock;
}

Lock FindLock(const Run& run, const Device& device, int threads) {
  // If so many of the clearest captures do not show the sequence, none will.
  constexpr size_t kMostTried = 3;
  Locker locker(run, device);
  Lock lock{locker.TheSequence()};
  std::vector<Attempt> attempts;
  for (int index = 0; index < std::ssize(run.captures); ++index) {
    Attempt attempt = locker.Begin(index);
    if (attempt.driven.empty() || run.captures[index].left_out) continue;
    if (run.captures[index].samples < LeastLockedSamples(device)) {
      lock.too_short.push_back(index);
    } else {
      attempts.push_back(std::move(attempt));
    }
  }
  if (attempts.empty())
    throw NoLock(
        fmt::format("no capture drives a cell for {} samples", LeastLockedSamples(device)));
  std::stable_sort(attempts.begin(), attempts.end(),
                   [](const Attempt& a, const Attempt& b) { return a.alone > b.alone; });

  // The captures that show a new cell's lag go one by one, and then the rest side by side.
  std::vector<Attempt*> rest;
  bool any_seen = false;
  for (size_t i = 0; i < attempts.size(); ++i) {
    Attempt& attempt = attempts[i];
    if (!locker.HasNewCell(attempt)) {
      rest.push_back(&attempt);
      continue;
    }
    locker.Place(attempt);
    for (int turn = 0; turn < 2 && !any_seen && attempt.lock.sources.empty(); ++turn) {
      locker.Reverse();
      if (turn == 0) locker.Place(attempt);
    }
    any_seen |= !attempt.lock.sources.empty();
    if (!any_seen && i + 1 == std::min(kMostTried, attempts.size()))
      throw NoLock(
          "the samples do not correlate with the noise_source's sequence, forward or backward; "
          "check its taps and its clock_hz, and the sample rate");
    if (attempt.lost < 0) locker.LearnLags(attempt.lock);
  }
  ParallelFor(std::ssize(rest), threads, [&](int64_t i) { locker.Place(*rest[i]); });

  lock.reversed = locker.TheSequence().Registers() != lock.sequence.Registers();
  lock.sequence = locker.TheSequence();
  std::sort(attempts.begin(), attempts.end(),
            [](const Attempt& a, const Attempt& b) { return a.lock.index < b.lock.index; });
  for (Attempt& attempt : attempts) {
    if (attempt.lost < 0) {
      lock.captures.push_back(std::move(attempt.lock));
    } else {
      lock.lost.emplace_back(attempt.lock.index, attempt.lost);
    }
  }
  if (lock.lost.size() >= lock.captures.size())
    throw NoLock(fmt::format("{} does not show the noise_source's sequence in capture {}",
                             CellName(lock.lost[0].second), lock.lost[0].first));
  return lock;
}

}  // namespace spu
