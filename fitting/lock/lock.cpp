#include "fitting/lock/lock.h"

#include <algorithm>
#include <cmath>
#include <map>

#include <set>
#include "fitting/lock/drives.h"
#include "fitting/lock/placing.h"
#include "spu/base/indices.h"
#include "spu/base/limits.h"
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
  /// The sources that play, the clearest first, as yet with no place or channel.
  std::vector<SourceLock> driven;
  /// How many of them are alone in their cell's group, and at their full level.
  int alone = 0;
  /// The first source whose chips do not show.
  int lost = -1;
};

/// The start of what each channel of a capture shows after one chip of each source.
class FirstPulses {
 public:
  FirstPulses(const Model& model, std::vector<int> channels, int per_chip, Index chips)
      : channels_(std::move(channels)), per_chip_(per_chip) {
    for (const Source& source : model.sources) sources_.push_back(source.index);
    NodalResponse response(model, {}, {});
    pulses_ = WholePulses(response, PulseRule(response, 0, PulseRule::kRough), per_chip, 0, chips);
  }

  Vector Of(int source, int channel) const {
    return pulses_.col(PositionOf(channels_, channel) * std::ssize(sources_) +
                       PositionOf(sources_, source));
  }

  /// The power of a pulse's changes from chip to chip, which are what a search for its place hears.
  double Loudness(int source, int channel) const {
    Vector pulse = Of(source, channel);
    const Index rest = std::max<Index>(0, pulse.size() - per_chip_);
    pulse.tail(rest) -= pulse.head(rest).eval();
    return pulse.squaredNorm();
  }

  /// That in which a source is loud, and loud against the other sources.
  int BestChannel(int source) const {
    return std::ranges::max(channels_, {}, [&](int channel) {
      double all = 1e-300;
      for (const int other : sources_) all += Loudness(other, channel);
      return std::pow(Loudness(source, channel), 2) / all;
    });
  }

  /// The chips in which the slowest source's pulse reaches half its height in its best channel.
  double SlowestRise() const {
    Index slowest = 0;
    for (const int source : sources_) {
      const Vector sizes = Of(source, BestChannel(source)).cwiseAbs();
      const auto risen = [half = sizes.maxCoeff() / 2](double size) { return size >= half; };
      slowest =
          std::max<Index>(slowest, std::find_if(sizes.begin(), sizes.end(), risen) - sizes.begin());
    }
    return static_cast<double>(slowest) / per_chip_;
  }

 private:
  std::vector<int> channels_, sources_;
  int per_chip_;
  Matrix pulses_;
};

class Locker {
 public:
  Locker(const Run& run, const Device& device)
      : run_(run), device_(WithoutStrayLinks(device)), search_(Sequence(*device.noise_source)) {
    // A place is in doubt if the chips are so many times as fast as the responses, or if those take
    // so many chips to rise.
    constexpr double kShortChips = 6, kSlowRise = 1.5;
    constexpr double kRisesReached = 2.5, kFarthestReach = 512;
    const double clock = device.noise_source->clock_hz, ratio = device.ClockRatio();
    const Setting& first = run.captures.at(0).setting;
    const double fastest = BandOfResponses(device, first).high_hz / clock;
    // A scope's samples may be far denser than the chips, and than the channels can follow.
    stride_ = std::max<Index>(1, static_cast<Index>(1 / (ratio * std::max(2.0, 3 * fastest))));
    spacing_ = ratio * static_cast<double>(stride_);
    per_chip_ = static_cast<int>(std::clamp(64 * fastest, 4.0, 256.0));
    // A board's cell answers its own source at once, but a circuit's probe may be far from it.
    double rise = 0;
    if (const std::vector<int> probes = device.UsableChannels(); device.circuit) {
      const Model model = DrivenModel(device_, first, probes, {});
      if (!model.sources.empty())
        rise = FirstPulses(model, probes, per_chip_, limits::kLockedTaps / 4).SlowestRise();
    }
    reach_ = static_cast<int>(std::min(
        1.7 + spacing_ + 0.3 * clock / device.noise_source->filter_hz + kRisesReached * rise,
        kFarthestReach));
    in_doubt_ = device.circuit ? rise > kSlowRise : kShortChips * fastest < 1;
  }

  const Sequence& TheSequence() const { return search_.TheSequence(); }
  void Reverse() { search_ = PlaceSearch(TheSequence().Reversed()); }
  bool PlacesInDoubt() const { return in_doubt_; }

  Attempt Begin(int index) const {
    const Setting& setting = run_.captures[index].setting;
    Attempt attempt{BeginLock(device_, setting, run_.captures[index].channels)};
    attempt.lock.index = index;
    if (attempt.lock.channels.empty()) return attempt;
    std::set<int> alone;
    for (const std::vector<int>& cells :
         device_.circuit ? std::vector<std::vector<int>>() : CoupledGroups(device_, setting)) {
      if (cells.size() == 1) alone.insert(cells[0]);
    }
    for (const Source& source : ModelOf(attempt.lock).sources) {
      attempt.driven.push_back({.source = source.index, .level = source.level});
      attempt.alone += alone.contains(source.index) && source.level == 1 ? 1 : 0;
    }
    std::ranges::stable_sort(attempt.driven, std::greater(), [&](const SourceLock& one) {
      return one.level * (alone.contains(one.source) ? 2 : 1);
    });
    return attempt;
  }

  /// Whether the capture drives a source whose lag is not yet known.
  bool HasNewSource(const Attempt& attempt) const {
    return std::ranges::any_of(attempt.driven,
                               [&](const SourceLock& one) { return !known_.contains(one.source); });
  }

  /// Places each source that plays. Safe on any thread.
  void Place(Attempt& attempt) const {
    const Hearing hearing = Listen(attempt.lock);
    std::vector<SourceLock>& placed = attempt.lock.sources;
    std::vector<SourceLock> waiting = attempt.driven;
    for (SourceLock& one : waiting)
      one.channel = device_.circuit ? hearing.pulses.BestChannel(one.source) : one.source;
    std::vector<double> times;
    placed.clear();
    attempt.lost = -1;
    while (!waiting.empty()) {
      // A gate that drops most chips hides them, but the lag still holds.
      const bool gated = waiting[0].level < 1;
      if (const std::optional<SourceLock> expected = FromLags(waiting[0], placed)) {
        const Placement seen = AtOnsetOf(*expected, {expected->place, times[0]}, hearing);
        const bool agrees = seen.sigmas > kLockSigmas;
        if (agrees && std::abs(seen.time - times[0]) < std::max(1.0, spacing_))
          times.push_back(seen.time);
        if (agrees || gated) {
          placed.push_back(*expected);
          waiting.erase(waiting.begin());
          continue;
        }
      }
      if (const std::optional<Placement> found = Search(hearing, placed, waiting)) {
        // All sources' chips begin at the same instants, so their times differ by whole chips.
        const int64_t whole = std::llround(found->time - (times.empty() ? 0 : Median(times)));
        waiting[0].place = TheSequence().After(whole, found->place);
        waiting[0].polarity = found->polarity;
        placed.push_back(waiting[0]);
        times.push_back(found->time - static_cast<double>(whole));
      } else if (!gated || placed.empty()) {
        attempt.lost = waiting[0].source;
        return;
      }
      waiting.erase(waiting.begin());
    }
    attempt.lock.start = Median(times);
  }

  /// The lags between sources are fixed for a board, so later captures need only one search.
  void LearnLags(const CaptureLock& lock) {
    if (known_.empty()) known_[lock.sources[0].source] = lock.sources[0];
    const SourceLock* anchor = Anchor(lock.sources);
    if (anchor == nullptr) return;
    const Sequence::Place then = known_.at(anchor->source).place;
    for (SourceLock source : lock.sources) {
      source.place = TheSequence().InStep(source.place, anchor->place, then);
      known_.try_emplace(source.source, source);
    }
  }

 private:
  /// What is new in the first samples of each channel of a capture, and what the model expects
  /// there.
  struct Hearing {
    FirstPulses pulses;
    std::map<int, Innovations> innovations;
  };

  static double Median(std::vector<double> values) {
    std::sort(values.begin(), values.end());
    return (values[values.size() / 2] + values[(values.size() - 1) / 2]) / 2;
  }

  Model ModelOf(const CaptureLock& lock) const {
    return DrivenModel(device_, run_.captures[lock.index].setting, lock.channels, lock.unread);
  }

  Hearing Listen(const CaptureLock& lock) const {
    const double wanted = std::min(kSearchedChips / std::min(spacing_, 1.0), kMostSearchedSamples);
    const Matrix volts =
        FirstVolts(run_.captures[lock.index].stream, static_cast<int64_t>(wanted) * stride_)(
            Eigen::all, Eigen::seq(0, Eigen::last, stride_));
    Hearing hearing{{ModelOf(lock), lock.channels, per_chip_, 2 * Index{reach_}}};
    for (size_t i = 0; i < lock.channels.size(); ++i)
      hearing.innovations.try_emplace(lock.channels[i], volts.row(lock.columns[i]), spacing_);
    return hearing;
  }

  Placement AtOnsetOf(const SourceLock& source, Placement rough, const Hearing& hearing) const {
    // Far from its source, a response may have its largest lobe upside down.
    if (device_.circuit) rough.polarity = 0;
    if (known_.contains(source.source)) rough.polarity = known_.at(source.source).polarity;
    return AtOnset(rough, TheSequence(), hearing.innovations.at(source.channel),
                   hearing.pulses.Of(source.source, source.channel), per_chip_, reach_);
  }

  /// Finds the loudest chips in the first waiting source's channel that are no placed source's. On
  /// a circuit they may be another waiting source's, whose pulse they match better, and that one is
  /// then moved to the front.
  std::optional<Placement> Search(const Hearing& hearing, const std::vector<SourceLock>& placed,
                                  std::vector<SourceLock>& waiting) const {
    constexpr double kRivalLoudness = 0.1;
    const int channel = waiting[0].channel;
    const double own = hearing.pulses.Loudness(waiting[0].source, channel);
    const auto is_rival = [&](const SourceLock& other) {
      return device_.circuit &&
             hearing.pulses.Loudness(other.source, channel) > kRivalLoudness * own;
    };
    std::vector<Sequence::Place> taken;
    for (const SourceLock& other : placed) {
      if (is_rival(other)) taken.push_back(other.place);
    }
    const std::optional<Placement> rough =
        search_.Find(hearing.innovations.at(channel), taken, 4 * int64_t{reach_});
    if (!rough) return std::nullopt;
    Placement best = AtOnsetOf(waiting[0], *rough, hearing);
    for (size_t k = 1; k < waiting.size(); ++k) {
      const Placement other =
          is_rival(waiting[k]) ? AtOnsetOf(waiting[k], *rough, hearing) : Placement();
      if (other.sigmas <= best.sigmas) continue;
      best = other;
      std::swap(waiting[0], waiting[k]);
    }
    return best;
  }

  /// The first source whose lag is known, or null.
  const SourceLock* Anchor(const std::vector<SourceLock>& sources) const {
    const auto found = std::ranges::find_if(
        sources, [&](const SourceLock& one) { return known_.contains(one.source); });
    return found == sources.end() ? nullptr : &*found;
  }

  std::optional<SourceLock> FromLags(SourceLock source,
                                     const std::vector<SourceLock>& placed) const {
    const SourceLock* anchor = Anchor(placed);
    if (anchor == nullptr || !known_.contains(source.source)) return std::nullopt;
    const SourceLock& then = known_.at(source.source);
    source.place = TheSequence().InStep(then.place, known_.at(anchor->source).place, anchor->place);
    source.polarity = then.polarity;
    return source;
  }

  const Run& run_;
  Device device_;
  PlaceSearch search_;
  /// Every `stride_`-th sample is searched, and those lie `spacing_` chips apart.
  Index stride_;
  double spacing_;
  int per_chip_, reach_;
  bool in_doubt_;
  /// Each source's place at one and the same moment.
  std::map<int, SourceLock> known_;
};

}  // namespace

int64_t LeastLockedSamples(const Device& device) {
  constexpr double kLeastSamples = 2048, kLeastChips = 512;
  return static_cast<int64_t>(std::max(kLeastSamples, kLeastChips / device.ClockRatio()));
}

CaptureLock BeginLock(const Device& device, const Setting& setting, const std::vector<int>& read) {
  CaptureLock lock{.channels = ChannelsToLock(device, setting, read)};
  for (const int channel : SoundChannels(device, setting)) {
    if (PositionOf(lock.channels, channel) < 0) {
      lock.unread.push_back(channel);
    } else {
      lock.columns.push_back(ColumnOf(read, channel));
    }
  }
  return lock;
}

Lock FindLock(const Run& run, const Device& device, int threads) {
  // If so many of the clearest captures do not show the sequence, none will.
  constexpr size_t kMostTried = 3;
  if (const std::string reason = WhyNoLock(device); !reason.empty()) throw NoLock(reason);
  Locker locker(run, device);
  Lock lock{.sequence = locker.TheSequence(), .places_in_doubt = locker.PlacesInDoubt()};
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
    throw NoLock(fmt::format("no capture plays chips for {} samples", LeastLockedSamples(device)));
  std::stable_sort(attempts.begin(), attempts.end(),
                   [](const Attempt& a, const Attempt& b) { return a.alone > b.alone; });

  // The captures that show a new source's lag go one by one, and then the rest side by side.
  std::vector<Attempt*> rest;
  bool any_seen = false;
  for (size_t i = 0; i < attempts.size(); ++i) {
    Attempt& attempt = attempts[i];
    if (!locker.HasNewSource(attempt)) {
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
                             SourceName(device, lock.lost[0].second), lock.lost[0].first));
  return lock;
}

}  // namespace spu
