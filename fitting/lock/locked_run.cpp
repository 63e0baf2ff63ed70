#include "fitting/lock/locked_run.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <numbers>

#include "fitting/lock/drives.h"
#include "fitting/lock/readout_noise.h"
#include "spu/base/limits.h"
#include "spu/base/notices.h"
#include "spu/base/parallel.h"
#include "spu/board/flaws.h"
#include "spu/system/lowering.h"

namespace spu {
namespace {

using Timing = LockedDataset::Timing;

/// The first passes take so many samples, or chips if those are longer.
constexpr double kFirstSamples = 8192, kFirstChips = 4096;
constexpr int64_t kGrowth = 8;
/// Two crystals keep their ratio to a thousandth of a chip for about so many chips.
constexpr double kMostFreeChips = 1 << 18;
/// A pulse is followed until what is left is the first of these shares of the channel's noise. A
/// pass is made again if that turns out to have been over the second.
constexpr double kNegligibleNoise = 0.01, kHarmfulTail = 0.2;
/// In chips, or in samples if those are longer. A slip of the clocks along a capture is real above
/// the first, and smears a pass above the second. Starts that differ by the third are not in step.
constexpr double kLeastSlip = 2e-3, kHarmfulSlip = 0.02, kOutOfStep = 0.02;
constexpr double kSigmasOfSlip = 5;

/// The share of a channel's variance below which a pulse's tail is left out. On a board, this
/// passes over the slow, faint current through a coil's resistance. A circuit's signal may be so
/// far above its floor that only a tail below the model's own rounding does not show.
double FaintestShare(const Device& device) { return device.circuit ? 1e-8 : 2e-6; }

/// The highest frequency at which the pulses turn enough to matter. A circuit's signal is so far
/// above its floor that even the small bends within a chip do.
double FastestHz(const Device& device, const Setting& setting) {
  return std::max(BandOfResponses(device, setting).high_hz,
                  device.circuit ? device.noise_source.value().clock_hz : 0);
}

double MeanDelay(const Device& device) {
  double sum = 0, count = 0;
  for (int cell = 0; cell < device.ChannelCount(); ++cell) {
    if (!device.Usable(cell)) continue;
    sum += device.ReadoutOf(cell).delay_s;
    ++count;
  }
  return sum / count;
}

/// The share of the driven channels' power that no response to the chips explains, however wrong
/// the model may be. It is 0 under a gate, whose pattern is not known.
double UnexplainedShare(const Correlated& found, const CaptureLock& lock) {
  // Where a wrong model leaves most of the residual, the rest of it is not known well.
  constexpr double kLeastOfResidual = 0.15;
  double unexplained = 0, residual = 0, signal = 0;
  for (const SourceLock& source : lock.sources) {
    if (source.level < 1) return 0;
    const int i = PositionOf(lock.channels, source.channel);
    unexplained += found.noise[i] - found.errors[i].squaredNorm();
    residual += found.noise[i];
    signal += found.variances[i];
  }
  return unexplained > kLeastOfResidual * residual ? unexplained / signal : 0;
}

}  // namespace

LockedRun::LockedRun(const Run& run, const Device& rough, const Device& design,
                     std::vector<Band> excluded, int threads)
    : run_(run),
      lock_(FindLock(run, rough, threads)),
      excluded_(std::move(excluded)),
      threads_(threads),
      segment_(static_cast<int>(std::bit_floor<uint64_t>(LeastLockedSamples(rough)))),
      most_samples_(
          static_cast<int64_t>(std::max(kFirstSamples, kFirstChips / rough.ClockRatio()))),
      designed_ratio_(rough.ClockRatio()),
      ratio_(designed_ratio_),
      bends_(rough) {
  const Setting& first = run.captures[lock_.captures[0].index].setting;
  fastest_hz_ = FastestHz(rough, first);
  // Below, around and above the lowest resonances, and all that lies higher.
  const double low_hz = BandOfResponses(design.circuit ? rough : design, first).low_hz;
  edges_hz_ = {low_hz, 1.7 * low_hz, 3 * low_hz};
  for (int channel = 0; channel < rough.ChannelCount(); ++channel)
    negligible_.push_back(rough.ReadoutFloor(channel));
}

int64_t LockedRun::SamplesOf(const CaptureLock& capture) const {
  const auto steady = static_cast<int64_t>(kMostFreeChips / std::min(ratio_, 1.0));
  return std::min(
      {run_.captures[capture.index].samples, most_samples_, one_clock_ ? most_samples_ : steady});
}

std::vector<double> LockedRun::Tones() const {
  std::vector<double> tones;
  for (const double taken : taken_tones_) {
    const auto seen = std::find_if(tones_.begin(), tones_.end(),
                                   [&](double tone) { return SameTone(tone, taken); });
    tones.push_back(seen == tones_.end() ? 0 : *seen);
  }
  return tones;
}

void LockedRun::Shift(const Vector& shifts, CaptureLock& capture) const {
  if (shifts.size() < 2) {
    capture.start += shifts.sum();
    return;
  }
  // All cells' chips begin at the same instants, so their times differ by whole chips.
  const Complex turns =
      (Complex(0, 2 * std::numbers::pi) * (shifts.array() - shifts[0])).exp().sum();
  const double shared = shifts[0] + std::arg(turns) / (2 * std::numbers::pi);
  capture.start += shared;
  for (Index j = 0; j < shifts.size(); ++j)
    capture.sources[j].place =
        lock_.sequence.After(std::llround(shifts[j] - shared), capture.sources[j].place);
}

void LockedRun::Measure(const Device& device) {
  std::vector<std::optional<LockedDataset>> datasets(lock_.captures.size());
  datasets_.clear();
  residuals_.assign(datasets.size(), {});
  Vector shares(datasets.size());
  taken_tones_ = tones_;
  taken_negligible_ = negligible_;
  // The first two fits find each source's time apart, if the lock was not sure of it.
  const Timing timing = retimings_ < 2 && lock_.places_in_doubt ? Timing::kEachSource
                        : one_clock_                            ? Timing::kKnown
                                                                : Timing::kStart;
  const bool preliminary =
      passes_ == 0 || std::ranges::any_of(lock_.captures, [&](const CaptureLock& lock) {
        return SamplesOf(lock) == most_samples_ &&
               most_samples_ < run_.captures[lock.index].samples;
      });
  ParallelFor(std::ssize(datasets), threads_, [&](int64_t v) {
    const CaptureLock& lock = lock_.captures[v];
    const Capture& capture = run_.captures[lock.index];
    LockedDataset::Layout layout{lock,      ratio_,    SamplesOf(lock), negligible_, timing,
                                 edges_hz_, excluded_, segment_,        fastest_hz_};
    // The first pass has the drive's own noise in it, which hides any faint tail.
    constexpr double kHiddenShare = 1e-3;
    layout.faintest_share = passes_ == 0 ? kHiddenShare : FaintestShare(device);
    layout.preliminary = preliminary;
    layout.bends = bends_.Of(lock.channels);
    datasets[v].emplace(
        Condition{lock.index, capture.setting, lock.channels, capture.integrator.steps_per_sample,
                  lock.unread, 0, capture.channels.empty() ? std::vector<int>() : lock.columns},
        lock_.sequence, layout, device);
    residuals_[v] = datasets[v]->Measure(capture.stream, lock_.sequence, passes_ > 0, tones_);
    shares[v] = UnexplainedShare(residuals_[v], lock);
  });
  for (std::optional<LockedDataset>& dataset : datasets)
    datasets_.push_back(std::move(dataset).value());
  if (passes_ > 0) DropSpoilt(shares);
  // Until a pass has shown the noise, it is taken to be well above the floor that the device
  // states.
  constexpr double kOverStatedFloor = 10;
  for (int cell = 0; cell < device.ChannelCount(); ++cell)
    negligible_[cell] =
        passes_ == 0 ? kNegligibleNoise * kOverStatedFloor * device.ReadoutFloor(cell) : 1e300;
  if (passes_++ == 0) return;
  for (size_t v = 0; v < datasets_.size(); ++v) {
    for (Index i = 0; i < residuals_[v].noise.size(); ++i) {
      double& least = negligible_[datasets_[v].channels[i]];
      least = std::min(least, kNegligibleNoise * residuals_[v].noise[i]);
    }
  }
  tones_ = FindTones(datasets_, residuals_, device.ChannelCount());
}

/// A sample that was dropped, or a burst of interference, leaves a capture with far more of such
/// power than the others have.
void LockedRun::DropSpoilt(const Vector& shares) {
  constexpr double kTimesUsual = 10, kLeastShare = 3e-3;
  // The model's own error counts towards what is usual, as it hides the floor in a first pass.
  Vector usual(shares.size());
  for (Index v = 0; v < usual.size(); ++v)
    usual[v] = residuals_[v].noise.sum() / residuals_[v].variances.sum();
  const double most = std::max(kLeastShare, kTimesUsual * Median(usual));
  for (Index v = shares.size(); v-- > 0;) {
    if (!(shares[v] > most)) continue;
    lock_.spoilt.push_back(lock_.captures[v].index);
    lock_.captures.erase(lock_.captures.begin() + v);
    datasets_.erase(datasets_.begin() + v);
    residuals_.erase(residuals_.begin() + v);
  }
}

double LockedRun::RefineRatio(Device& device) {
  double weight = 0, sum = 0, squares = 0, count = 0, longest = 0;
  for (size_t v = 0; v < datasets_.size(); ++v) {
    const Correlated& found = residuals_[v];
    weight += found.ratio_weights.sum();
    sum += found.ratio_weights.dot(found.ratio_errors);
    squares += found.ratio_weights.dot(found.ratio_errors.cwiseAbs2());
    count += static_cast<double>((found.ratio_weights.array() > 0).count());
    longest = std::max(longest, static_cast<double>(datasets_[v].Job().grid.Samples()));
  }
  if (!(weight > 0)) return 0;
  double error = sum / weight;
  const double slip = std::abs(error) * longest / std::max(ratio_, 1.0);
  ratio_sigma_ = std::sqrt(std::max(1.0, (squares - sum * error) / count) / weight);
  if (ClockPhases(ratio_) > 0 &&
      (slip < kLeastSlip || std::abs(error) < kSigmasOfSlip * ratio_sigma_))
    return 0;
  // An early pass may have been misled by its model's own error.
  const bool in_step = ClockPhases(designed_ratio_) > 0 &&
                       std::abs(ratio_ + error - designed_ratio_) < kSigmasOfSlip * ratio_sigma_;
  error = in_step ? designed_ratio_ - ratio_ : error;
  ratio_ = in_step ? designed_ratio_ : ratio_ + error;
  SetClock(device);
  for (size_t v = 0; v < datasets_.size(); ++v)
    lock_.captures[v].start -=
        error * static_cast<double>(datasets_[v].Job().grid.Samples() - 1) / 2;
  return slip;
}

bool LockedRun::DecideOneClock(Device& device) {
  const double clock_hz = ratio_ * device.sample_rate_hz, mean = MeanDelay(device) * clock_hz;
  const int phases = ClockPhases(ratio_);
  // The mean instant of the samples, as an angle, since it wraps around.
  Complex turns = 0;
  for (const CaptureLock& capture : lock_.captures)
    turns += std::polar(1.0, 2 * std::numbers::pi * phases * (capture.start + mean));
  const double shared = phases > 0 ? std::arg(turns) / (2 * std::numbers::pi * phases) : 0;
  const auto in_step = [&](const CaptureLock& capture) {
    return std::abs(std::remainder(capture.start + mean - shared, 1.0 / phases)) <
           kOutOfStep * std::sqrt(std::max(ratio_, 1.0));
  };
  const bool one = phases > 0 && std::all_of(lock_.captures.begin(), lock_.captures.end(), in_step);
  if (one == one_clock_) return false;
  // Under one clock the channels' shared delay is the device's. Under two it is each capture's own.
  one_clock_ = one;
  const double moved = (one ? shared : 0) - mean;
  for (int channel = 0; channel < device.ChannelCount(); ++channel)
    device.ReadoutOf(channel).delay_s += moved / clock_hz;
  for (CaptureLock& capture : lock_.captures) {
    capture.start -= moved;
    if (one) capture.start = std::round(capture.start * phases) / phases;
  }
  return true;
}

bool LockedRun::Retime(const State& solution, Device& device) {
  bool again = false;
  ++retimings_;
  for (size_t v = 0; v < datasets_.size(); ++v) {
    const Vector shifts = datasets_[v].Shifts(solution);
    Shift(shifts, lock_.captures[v]);
    again |= shifts.size() > 1;
  }
  if (passes_ == 1) return true;
  const double slip = RefineRatio(device);
  again |= DecideOneClock(device) || slip > kLeastSlip;
  // A circuit's own elements may bend, and its fit tests for that.
  if (!device.circuit) again |= bends_.Refine(datasets_, residuals_);
  for (const double tone : tones_)
    again |= std::none_of(taken_tones_.begin(), taken_tones_.end(),
                          [&](double taken) { return SameTone(tone, taken); });
  for (size_t channel = 0; channel < negligible_.size(); ++channel)
    again |= kNegligibleNoise * taken_negligible_[channel] > kHarmfulTail * negligible_[channel];
  if (slip < kHarmfulSlip) most_samples_ = std::min(kGrowth * most_samples_, limits::kSamples);
  for (size_t v = 0; v < datasets_.size(); ++v)
    again |= SamplesOf(lock_.captures[v]) > datasets_[v].Job().grid.Samples();
  return again;
}

void LockedRun::SetClock(Device& device) const {
  if (ratio_ != device.ClockRatio())
    device.noise_source.value().clock_hz = ratio_ * device.sample_rate_hz;
}

double LockedRun::CostOfNoise() const {
  double samples = 0;
  for (const LockedDataset& dataset : datasets_)
    samples += static_cast<double>(dataset.Job().grid.Samples() * std::ssize(dataset.channels));
  return samples / 2;
}

Recorded::Pass LockedRun::Look(State& state) {
  // What a fit still lacks adds to the noise of the next pass, so a solve may leave only the first
  // of these shares of that noise. The very first pass has the drive's own, some 1,000 times the
  // floor.
  constexpr double kHarmlessShare = 0.01, kOfTheDrive = 2e-4;
  Device device = Raise(*state.system, state.values);
  SetClock(device);
  state.system = SystemOf(device);
  // The captures' starts have taken up their shifts.
  for (const LockedDataset& dataset : datasets_) {
    for (const Unknown& start : dataset.OwnUnknowns(state)) state.values.erase(start.key);
  }
  ReportProgress("fitting", 1 - 1 / (1 + 0.25 * passes_));
  Measure(device);
  Pass pass{
      DatasetsIn(datasets_), {}, (passes_ == 1 ? kOfTheDrive : kHarmlessShare) * CostOfNoise()};
  // Under two clocks, a delay that all channels share looks the same as later starts.
  Anchor delays;
  for (const int cell : device.UsableChannels())
    delays.keys.push_back(Parameter{Parameter::Kind::kDelay, cell}.Key());
  const auto is_unknown = [&](ParameterKey key) { return state.values.contains(key); };
  if (datasets_[0].Shifts(state).size() > 0 && std::ranges::all_of(delays.keys, is_unknown))
    pass.anchors = {delays};
  return pass;
}

bool LockedRun::Settled(Problem& solved, State& next) {
  // A pass is made again if this share of its noise was the prediction's own error.
  constexpr double kNoticeableShare = 0.05;
  Device device = Raise(*solved.Point().system, solved.Point().values);
  if (!Retime(solved.Point(), device) && solved.Gain() <= kNoticeableShare * CostOfNoise())
    return true;
  for (auto entry = next.values.lower_bound(0); entry != next.values.end(); ++entry)
    entry->second = Parameter::OfKey(entry->first).Own(device);
  next.system = SystemOf(std::move(device));
  return false;
}

LockedDataset::Layout PlannedLayout(const Device& device, const PlannedCapture& capture,
                                    const std::vector<double>& floors) {
  LockedDataset::Layout layout{
      BeginLock(device, capture.setting, capture.channels), device.ClockRatio(), capture.samples,
      floors, ClockPhases(device.ClockRatio()) == 0 ? Timing::kStart : Timing::kKnown};
  for (double& variance : layout.negligible) variance *= kNegligibleNoise;
  layout.fastest_hz = FastestHz(device, capture.setting);
  layout.faintest_share = FaintestShare(device);
  if (layout.lock.channels.empty()) return layout;
  const std::vector<Sequence::Place> starts =
      StartsOf(device.noise_source.value(), SourceCount(device));
  for (const Source& source :
       DrivenModel(device, capture.setting, layout.lock.channels, layout.lock.unread).sources)
    layout.lock.sources.push_back(
        {source.index, starts[source.index], 1, layout.lock.channels[0], source.level});
  return layout;
}

}  // namespace spu
