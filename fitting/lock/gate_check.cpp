#include "fitting/lock/gate_check.h"

#include <numbers>

#include "fitting/core/findings.h"
#include "fitting/core/policy.h"
#include "fitting/core/statistics.h"
#include "fitting/lock/drives.h"
#include "spu/base/indices.h"
#include "spu/base/limits.h"
#include "spu/base/units.h"
#include "spu/board/bench_limits.h"
#include "spu/circuit/gate_tones.h"
#include "spu/circuit/instants.h"
#include "spu/circuit/nodal.h"
#include "spu/linalg/dense.h"
#include "spu/readout/pickup.h"
#include "spu/readout/readout.h"
#include "spu/readout/safe_settings.h"
#include "spu/signal/streams.h"

namespace spu {
namespace {

using GateKind = NoiseSource::Gate;
constexpr std::array kGates = {GateKind::kFloating, GateKind::kAnd};

/// A capture's errors come from the scatter between so many batches of its first samples.
constexpr Index kBatches = 32;
constexpr int64_t kLeastSamples = 1024, kMostSamples = 1 << 16;
/// A fit predicts a covariance to this share of the variances, and a mean to this share of the rms.
constexpr double kOfModel = 0.03;
/// A channel counts if its signal has this many times the variance that its readout adds.
constexpr double kLeastSignal = 10;
/// The fall of χ² at which one kind of gate is taken over the other.
constexpr double kDecisive = 25;

Device WithGate(Device device, GateKind gate) {
  device.fit.reset();
  device.noise_source.value().gate = gate;
  return device;
}

bool PlaysChips(const Device& device, size_t source) {
  return !device.circuit ||
         (source < device.circuit->sources.size() && device.circuit->sources[source].fpga);
}

bool IsGated(const Capture& capture, const Device& device) {
  for (size_t source = 0; source < capture.setting.noise.size(); ++source) {
    const double level = capture.setting.noise[source];
    if (level > 0 && level < 1 && PlaysChips(device, source)) return !capture.left_out;
  }
  return false;
}

/// The covariances that a capture of so many samples may have. Two clocks that are nearly in step
/// leave a short capture on a few instants of a chip, and nothing tells which.
std::vector<Matrix> PossibleCovariances(Device device, const Setting& setting, Index samples) {
  // A capture whose instants go round more often than this has all of them alike.
  constexpr double kFewTurns = 8;
  constexpr int kMostPhases = 4, kInstants = 12, kStarts = 48;
  const double ratio = device.ClockRatio();
  const auto turns = [&](int phases) {
    return std::abs(std::remainder(ratio * phases, 1)) * static_cast<double>(samples);
  };
  int phases = 1;
  while (phases <= kMostPhases && (turns(phases) > kFewTurns || ratio * phases < 0.5)) ++phases;
  if (ClockPhases(ratio) > 0 || phases > kMostPhases)
    return {VoltageCovariance(ObservedModel(device, setting))};
  double& clock_hz = device.noise_source.value().clock_hz;
  clock_hz = std::round(ratio * phases) / phases * device.sample_rate_hz;
  std::vector<Matrix> at_instant, possible;
  for (int instant = 0; instant < kInstants; ++instant) {
    at_instant.push_back(VoltageCovariance(ObservedModel(device, setting)));
    for (int channel = 0; channel < device.ChannelCount(); ++channel)
      device.ReadoutOf(channel).delay_s -= 1 / (clock_hz * phases * kInstants);
  }
  for (int start = 0; start < kStarts; ++start) {
    Vector weights = Vector::Zero(kInstants);
    for (int step = 0; step < kStarts; ++step) {
      const double place = (start + turns(phases) * (step + 0.5)) * kInstants / kStarts;
      const auto below = static_cast<int>(place);
      weights[below % kInstants] += (below + 1 - place) / kStarts;
      weights[(below + 1) % kInstants] += (place - below) / kStarts;
    }
    possible.push_back(WeightedSum(at_instant, weights));
  }
  return possible;
}

/// How far some captures are from what one kind of gate would give.
struct Distance {
  SquareSum covariances, means;
  /// The largest error of a variance, as a fraction.
  double worst = 0;

  void Add(const Device& device, const Capture& capture, const Matrix& volts) {
    const std::vector<Matrix> possible = PossibleCovariances(device, capture.setting, volts.cols());
    const Matrix added = AddedCovariance(device);
    const Vector resting = RestingOutputs(ObservedModel(device, capture.setting));
    std::vector<int> channels = ThoseRead(capture.channels, SoundChannels(device, capture.setting));
    std::erase_if(channels,
                  [&](int i) { return !(possible[0](i, i) > kLeastSignal * added(i, i)); });
    std::vector each(possible.size(), *this);
    for (size_t k = 0; k < each.size(); ++k)
      each[k].Compare(device, capture, volts, channels, {possible[k], added, resting});
    *this = std::ranges::min(each, {}, [](const Distance& one) { return one.covariances.sum; });
  }

  struct Prediction {
    const Matrix &signal, &added;
    const Vector& resting;
  };

  void Compare(const Device& device, const Capture& capture, const Matrix& volts,
               const std::vector<int>& channels, const Prediction& prediction) {
    const Matrix &signal = prediction.signal, &added = prediction.added;
    const Vector& resting = prediction.resting;
    const Vector mean = volts.rowwise().mean();
    const auto compare = [&](const Eigen::ArrayXd& values, double predicted, double unit,
                             SquareSum& sum) {
      const Index each = values.size() / kBatches;
      const Eigen::ArrayXd batches =
          values.head(each * kBatches).reshaped(each, kBatches).colwise().mean();
      const double off = batches.mean() - predicted,
                   variance = (batches - batches.mean()).square().mean() / (kBatches - 1) +
                              std::pow(kOfModel * unit, 2);
      sum.sum += off * off / variance;
      sum.mean += 1;
      sum.variance += 2;
      return std::abs(off / unit);
    };
    const auto swing = [&](int channel) -> Eigen::ArrayXd {
      const int row = ColumnOf(capture.channels, channel);
      return volts.row(row).array() - mean[row];
    };
    for (const int a : channels) {
      compare(volts.row(ColumnOf(capture.channels, a)), resting[a] + device.ReadoutOf(a).offset_v,
              std::sqrt(signal(a, a)), means);
      for (const int b : channels) {
        if (b < a) continue;
        const double off = compare(swing(a) * swing(b), signal(a, b) + added(a, b),
                                   std::sqrt(signal(a, a) * signal(b, b)), covariances);
        if (a == b) worst = std::max(worst, off);
      }
    }
  }
};

}  // namespace

std::vector<PlannedCapture> GateCaptures(const Device& device, const Setting& rest,
                                         int64_t samples) {
  constexpr int kCaptures = 2, kMostRetreats = 4;
  if (!HasLevelsBetween(device)) return {};
  // The second capture's levels are so low that their tones fall where the channels answer.
  constexpr double kLeastLevel = 0.01, kMostLowLevel = 0.25;
  const double low =
      std::clamp(BandOfResponses(device, rest).high_hz / device.noise_source.value().clock_hz,
                 3 * kLeastLevel, kMostLowLevel);
  const std::array<std::pair<double, double>, kCaptures> ranges = {{{0.25, 0.85}, {low / 3, low}}};
  // The levels must be safe behind either gate, and an AND gate also moves a circuit's means.
  const Device worst = WithGate(device, GateKind::kAnd);
  std::vector<PlannedCapture> captures;
  for (int capture = 0; capture < kCaptures; ++capture) {
    for (int retreats = 0; retreats < kMostRetreats; ++retreats) {
      Setting setting =
          device.circuit ? rest : Setting::Uncoupled(device, capture * limits::kBanks);
      for (size_t j = 0; j < setting.noise.size(); ++j) {
        if (!PlaysChips(device, j) || (device.circuit && !device.circuit->sources[j].adjustable))
          continue;
        // Steps of the golden ratio spread any number of levels evenly.
        const double spread =
            std::fmod(static_cast<double>(kCaptures * j + capture + 1) * std::numbers::phi, 1);
        setting.noise[j] *= 1 - std::ldexp(1 - std::lerp(ranges.at(capture).first,
                                                         ranges.at(capture).second, spread),
                                           -retreats);
      }
      setting = WithPlayableLevels(worst, setting);
      if (device.circuit && MadeSafe(worst, setting).value_or(SafeSetting()).setting != setting)
        continue;
      captures.push_back({setting, samples / kCaptures});
      break;
    }
  }
  return captures;
}

std::vector<Run> WithoutGateCaptures(std::vector<Run> runs, const Device& device) {
  constexpr int64_t kSmallPart = 4;
  for (Run& run : runs) {
    int64_t gated = 0, all = 0;
    for (const Capture& capture : run.captures) {
      all += capture.left_out ? 0 : capture.samples;
      gated += IsGated(capture, device) ? capture.samples : 0;
    }
    if (!device.noise_source || kSmallPart * gated > all) continue;
    for (Capture& capture : run.captures) capture.left_out |= IsGated(capture, device);
  }
  return runs;
}

void MeasureGate(const std::vector<Run>& runs, const std::vector<Run>& fitted_runs,
                 Device& fitted) {
  FitRecord& record = fitted.fit.value();
  if (!fitted.noise_source || !record.acceptable) return;
  std::array<Distance, kGates.size()> distances;
  bool in_fit = false;
  for (size_t r = 0; r < runs.size(); ++r) {
    for (size_t c = 0; c < runs[r].captures.size(); ++c) {
      const Capture& capture = runs[r].captures[c];
      if (!IsGated(capture, fitted) || capture.samples < kLeastSamples ||
          runs[r].sample_rate_hz != fitted.sample_rate_hz)
        continue;
      in_fit |= !fitted_runs[r].captures[c].left_out;
      const Matrix volts = FirstVolts(capture.stream, kMostSamples);
      for (size_t k = 0; k < kGates.size(); ++k)
        distances.at(k).Add(WithGate(fitted, kGates.at(k)), capture, volts);
    }
  }
  const auto& [floating, anded] = distances;
  if (floating.covariances.mean == 0) return;
  // Means that have moved as an AND gate moves them speak for it. Means that have not say nothing,
  // as a channel may be AC coupled, and a fit takes the mean of its own captures for the offsets.
  const double of_means = in_fit ? 0
                                 : std::max(0.0, floating.means.sum - anded.means.sum) /
                                       std::max(1.0, anded.means.Reduced());
  const double lead = floating.covariances.sum - anded.covariances.sum + of_means;
  const Distance& best = lead > 0 ? anded : floating;
  if (best.covariances.PValue() < policy::kFalseMisfit) {
    record.findings.push_back(
        {finding::kMisfit, "gate",
         fmt::format(
             "at levels between 0 and 1 the channels follow neither an AND gate nor one that "
             "floats: a variance is {} off the nearer; with limits.noise_levels set to 2, only "
             "the levels 0 and 1 are used",
             FormatPercent(best.worst)),
         "a gate with another pattern, or a bridge that does not set the level"});
  } else if (lead > kDecisive && in_fit && !record.locked) {
    record.findings.push_back(
        {finding::kMisfit, "gate",
         "it is an AND gate, whose tones a fit of spectra does not model; record "
         "at the levels 0 and 1"});
  } else if (std::abs(lead) > kDecisive) {
    fitted.noise_source->gate = lead > 0 ? GateKind::kAnd : GateKind::kFloating;
    record.findings.push_back(
        {finding::kGate, "",
         lead > 0
             ? "a chip that the gate drops leaves the pin low, as behind an AND gate, so a level "
               "between 0 and 1 adds tones; programs allow for them"
             : "a chip that the gate drops leaves the pin at its mean"});
  }
  Conclude(record);
}

}  // namespace spu
