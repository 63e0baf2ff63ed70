#include "fitting/api/flaw_findings.h"

#include <fmt/ranges.h>

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <map>

#include <set>
#include "fitting/data/spectra/screening.h"
#include "fitting/lock/drives.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/board/parameter.h"

namespace spu {
namespace {

using Kind = Parameter::Kind;

/// Lags are counted only in a sequence that is no longer than this.
constexpr int64_t kLongestCounted = 1 << 20;
constexpr double kClearSigmas = 4;

/// A kind of flaw, and its sentence, in which {} stands for the range of its values.
struct FlawSentence {
  Kind kind;
  const char* sentence;
};

const std::vector<FlawSentence> kSentences = {
    {Kind::kCoilOhm, "the coils have {} in series"},
    {Kind::kBankSwitch, "the banks' switches have {} when closed"},
    {Kind::kCoilCoupling, "coils are coupled to each other by {}"},
    {Kind::kFilter, "the noise filters' poles are at {}"},
    {Kind::kGain, "the channels' gains are {}"},
    {Kind::kBandwidth, "the channels have a bandwidth of {}"},
    {Kind::kAcCoupling, "the channels are AC coupled, with a corner at {}"},
    {Kind::kCrosstalk, "channels hear {} of each other's signal"},
    {Kind::kEsr, "the banks have {} in series"},
    {Kind::kSwitchOff, "the couplers' open switches have {} across them"},
    {Kind::kBankLossAngle, "the banks have a loss angle, tan δ, of {}"},
    {Kind::kCoilLossAngle, "the coils have a loss that rises with frequency, with a 1 / Q of {}"},
    {Kind::kSupplyShare, "each noise pin loses {} of every other's swing, as through one supply"},
    {Kind::kCoupling, "the transformers' windings are coupled by only {}"},
    {Kind::kLoadFarad, "the probes load their nodes with {}"},
    {Kind::kLoadOhm, "the probes load their nodes with {}"},
    {Kind::kSlope, "the sources are not white: their power goes as the frequency to the power {}"},
};

std::string RangeText(const std::vector<double>& values, const std::string& unit) {
  const auto shown = [&](double value) {
    return unit.empty() ? fmt::format("{:.{}f}%", 100 * value, std::abs(value) > 0.5 ? 1 : 2)
                        : FormatSi(value, unit, 3);
  };
  const auto ends = std::minmax_element(values.begin(), values.end());
  const std::string low = shown(*ends.first), high = shown(*ends.second);
  return low == high ? low : low + " to " + high;
}

/// The estimates of one kind that a record lists.
std::vector<Estimate> EstimatesOf(const Device& device, const FitRecord& record, Kind kind) {
  std::vector<Estimate> listed;
  for (const Parameter& parameter : EveryParameter(device)) {
    const Estimate* estimate =
        parameter.kind == kind ? record.Find(parameter.Name(device)) : nullptr;
    if (estimate != nullptr && estimate->sigma > 0) listed.push_back(*estimate);
  }
  return listed;
}

std::vector<double> ValuesOf(const std::vector<Estimate>& estimates) {
  std::vector<double> values;
  for (const Estimate& estimate : estimates) values.push_back(estimate.value);
  return values;
}

std::optional<Finding> OfKind(const Device& device, Kind kind, const char* sentence,
                              const FitRecord& record) {
  const ParameterKind& row = Parameter{kind}.Row();
  const std::vector<double> values = ValuesOf(EstimatesOf(device, record, kind));
  if (values.empty()) return std::nullopt;
  const std::string range = kind == Kind::kSlope ? fmt::format("{:.2g}", fmt::join(values, ", "))
                                                 : RangeText(values, row.unit);
  return Finding{finding::kFlaw, kind == Kind::kCoilCoupling ? "coils" : row.name,
                 fmt::format(fmt::runtime(sentence), range)};
}

/// A flaw that the data do not tell from others is not named as the cause. `names` are its own.
Finding WithRivals(Finding found, const std::vector<std::string>& names, const FitResult& fit) {
  std::set<std::string> rivals;
  for (const std::string& name : names) {
    if (const auto own = fit.rivals.find(name); own != fit.rivals.end())
      rivals.insert(own->second.begin(), own->second.end());
  }
  if (rivals.empty()) return found;
  return {found.kind, "",
          fmt::format("the data show a flaw, but do not tell {} from {}; the first was fitted, and "
                      "the sigmas allow for the rest",
                      found.part, Listed({rivals.begin(), rivals.end()}, 120))};
}

/// Names the channel that is furthest from its declared gain, against the middle one.
Finding GainFinding(const Problem& problem, const Device& device) {
  std::vector<std::pair<double, int>> ratios;
  for (int channel = 0; channel < device.ChannelCount(); ++channel) {
    const int unknown = problem.IndexOf(Parameter{Kind::kGain, channel}.Key());
    const std::optional<Prior> prior =
        unknown < 0 ? std::nullopt : problem.Unknowns()[unknown].prior;
    ratios.emplace_back(prior ? problem.Value(unknown) / prior->centre : 1, channel);
  }
  std::ranges::sort(ratios);
  const double middle = ratios.size() > 2 ? ratios[ratios.size() / 2].first : 1;
  const auto [ratio, worst] =
      std::ranges::max(ratios, {}, [&](const auto& one) { return std::abs(one.first - middle); });
  const double off = ratio / middle - 1;
  return {finding::kGain,
          device.ChannelName(worst),
          fmt::format("the data show the channels' gains to be off; this one is {} {} {}",
                      FormatPercent(std::abs(off)), off > 0 ? "above" : "below",
                      ratios.size() > 2 ? "the rest" : "nominal"),
          "",
          {},
          off};
}

void ReportDelays(const std::vector<Estimate>& delays, bool one_clock, FitRecord& record) {
  double mean = 0, sigma = 0;
  for (const Estimate& delay : delays) {
    mean += delay.value / static_cast<double>(delays.size());
    sigma += delay.sigma / static_cast<double>(delays.size());
  }
  if (one_clock && std::abs(mean) > kClearSigmas * sigma)
    record.findings.push_back(
        {finding::kFlaw, "delay",
         fmt::format("the ADC samples {} {}, against the end of a chip",
                     FormatSi(std::abs(mean), "s", 3), mean < 0 ? "early" : "late")});
  const auto ends =
      std::minmax_element(delays.begin(), delays.end(),
                          [](const Estimate& a, const Estimate& b) { return a.value < b.value; });
  if (delays.empty() || ends.second->value - ends.first->value <
                            kClearSigmas * std::hypot(ends.first->sigma, ends.second->sigma))
    return;
  const auto cell = [](const Estimate& one) { return one.name.substr(0, one.name.find('.')); };
  record.findings.push_back(
      {finding::kFlaw, "skew",
       fmt::format("the channels are not sampled at once: {} is read {} after {}",
                   cell(*ends.second), FormatSi(ends.second->value - ends.first->value, "s", 3),
                   cell(*ends.first))});
}

/// The chips by which each cell is ahead of the first, from the capture that drives the most.
std::vector<int64_t> LagsOf(const Lock& lock, size_t cells) {
  const CaptureLock& fullest = *std::max_element(lock.captures.begin(), lock.captures.end(),
                                                 [](const CaptureLock& a, const CaptureLock& b) {
                                                   return a.sources.size() < b.sources.size();
                                                 });
  if (fullest.sources.size() < cells || lock.sequence.Period() > kLongestCounted) return {};
  std::vector<SourceLock> sources(cells);
  for (const SourceLock& source : fullest.sources) sources[source.source] = source;
  std::vector<int64_t> lags;
  for (const SourceLock& source : sources) {
    const auto lag = lock.sequence.Distance(sources[0].place, source.place, lock.sequence.Period());
    if (!lag) return {};
    lags.push_back(*lag);
  }
  return lags;
}

void ReportClock(const LockedRun& run, const Device& declared, Device& device, FitRecord& record) {
  const double off = declared.ClockRatio() / device.ClockRatio() - 1;
  std::string message = "the ADC has a clock of its own";
  if (std::abs(off) > kClearSigmas * run.ClockSigma()) {
    message += fmt::format(", which runs {} ppm {} against the FPGA's",
                           FormatMeasured(1e6 * std::abs(off), 1e6 * run.ClockSigma(), ""),
                           off > 0 ? "fast" : "slow");
  } else if (ClockPhases(declared.ClockRatio()) > 0) {
    message += ", as the captures begin at different instants of a chip";
  } else {
    return;
  }
  record.findings.push_back({finding::kFlaw, "clock", message});
  // A device whose rates keep a simple ratio would stand for one clock.
  constexpr double kLeastOffset = 1e-8;
  if (ClockPhases(device.ClockRatio()) > 0)
    device.noise_source.value().clock_hz *= 1 + kLeastOffset;
}

void ReportCloseLags(const LockedRun& run, const Device& device, FitRecord& record) {
  std::map<std::pair<int, int>, Index> close;
  for (const LockedDataset& dataset : run.Responses()) {
    for (const LockedDataset::Member& a : dataset.Members()) {
      for (const LockedDataset::Member& b : dataset.Members()) {
        const Index apart = std::abs(a.behind - b.behind);
        if (a.source < b.source && a.stream == b.stream && apart < dataset.Memory())
          close[{a.source, b.source}] = apart;
      }
    }
  }
  for (const auto& entry : close) {
    record.findings.push_back(
        {finding::kCloseLags,
         device.circuit ? SourceName(device, entry.first.second)
                        : fmt::format("cells{}-{}", entry.first.first, entry.first.second),
         fmt::format("{} and {} play the same chips {}, so their noise is not independent. Neither "
                     "is broken, but answers that use both will be off until their seeds lie "
                     "further apart",
                     SourceName(device, entry.first.first), SourceName(device, entry.first.second),
                     entry.second == 0 ? "at the same time"
                                       : "only " + Count(entry.second, "chip") + " apart")});
  }
}

}  // namespace

void ReportLock(const LockedRun& run, const Device& declared, Device& device, FitRecord& record) {
  const Lock& lock = run.TheLock();
  NoiseSource& source = device.noise_source.value();
  std::string message = fmt::format(
      "the fit locked on to the noise in {} of {}", lock.captures.size(),
      Count(std::ranges::count(run.TheRun().captures, false, &Capture::left_out), "capture"));
  if (lock.reversed) {
    message += ", with the taps counted from the register's other end";
    source.taps = lock.sequence.Taps();
    source.seeds.clear();
    source.lags.clear();
  }
  if (std::vector<int64_t> lags = LagsOf(lock, SourceCount(device)); lags.size() > 1) {
    message += fmt::format("; the {}' lags are {} chips", device.circuit ? "sources" : "cells",
                           fmt::join(lags, ", "));
    source.seeds.clear();
    source.lags = std::move(lags);
  }
  record.findings.push_back({finding::kLock, "", message});
  if (!run.OneClock()) ReportClock(run, declared, device, record);
  std::vector<Finding> skipped;
  for (const int index : lock.too_short)
    skipped.push_back({finding::kLeftOut, "",
                       fmt::format("capture {} has fewer than the {} samples that a lock needs",
                                   index, LeastLockedSamples(device))});
  for (const auto& lost : lock.lost)
    skipped.push_back({finding::kSilent, SourceName(device, lost.second),
                       fmt::format("capture {} drives the {}, but does not show its chips",
                                   lost.first, device.circuit ? "source" : "cell"),
                       "a capture that failed, which --leave-out passes over, or a broken part or "
                       "channel (spu diagnose tells)"});
  for (const Finding& one : Condensed(skipped)) record.findings.push_back(one);
  for (const int index : lock.spoilt)
    record.findings.push_back(
        {finding::kSpoilt, fmt::format("capture{}", index),
         fmt::format("much of it does not follow the chips, so it is left out; spu "
                     "acquire --retake {} takes it again",
                     index),
         "a dropped sample, or interference"});
  ReportCloseLags(run, device, record);
}

void ReportFlaws(const FitResult& fit, const Device& device, bool one_clock, FitRecord& record) {
  const auto shown = [&](Kind kind) { return fit.shown.contains(Parameter{kind}.Row().name); };
  if (shown(Kind::kDelay))
    ReportDelays(EstimatesOf(device, record, Kind::kDelay), one_clock, record);
  std::set<Kind> said = {Kind::kDelay, Kind::kMagnetizing, Kind::kStepError};
  for (const auto& [kind, sentence] : kSentences) {
    if (!record.locked && Parameter{kind}.Row().owner == ParameterKind::Owner::kBoard) continue;
    said.insert(kind);
    if (!shown(kind)) continue;
    if (kind == Kind::kGain && !record.locked) {
      record.findings.push_back(GainFinding(*fit.problem, device));
    } else if (std::optional<Finding> found = OfKind(device, kind, sentence, record)) {
      std::vector<std::string> names = {Parameter{kind}.Row().name};
      for (const Estimate& one : EstimatesOf(device, record, kind)) names.push_back(one.name);
      record.findings.push_back(WithRivals(std::move(*found), names, fit));
    }
  }
  // The rest are one of a kind: a parasitic of one part or of the whole board, or a flaw of one
  // recording.
  const Units units(device);
  for (const Unknown& flaw : fit.problem->Unknowns()) {
    const Estimate* found = flaw.role == Unknown::Role::kFlaw ? record.Find(flaw.name) : nullptr;
    if (found == nullptr || (flaw.key >= 0 && said.contains(Parameter::OfKey(flaw.key).kind)))
      continue;
    record.findings.push_back(
        WithRivals({flaw.key >= 0 ? finding::kParasitic : finding::kFlaw, flaw.name,
                    "the data show it, so it was fitted too, as " +
                        FormatMeasured(found->value, found->sigma, units(flaw.name))},
                   {flaw.name, flaw.hypothesis.group}, fit));
  }
}

void ReportPickup(const Device& device, FitRecord& record) {
  for (const Spur& spur : device.spurs)
    record.findings.push_back(
        {finding::kFlaw, "spur",
         fmt::format("the channels pick up a spur of {} at {}, or at an alias of that",
                     RangeText(spur.amplitude_v, "V"), FormatSi(spur.frequency_hz, "Hz"))});
  if (const auto found = OfKind(device, Kind::kFlicker,
                                "the channels' 1/f noise rises above their floor below {}", record))
    record.findings.push_back(*found);
}

}  // namespace spu
