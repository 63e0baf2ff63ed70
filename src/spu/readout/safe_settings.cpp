#include "spu/readout/safe_settings.h"

#include <numbers>

#include <utility>
#include "spu/base/error.h"
#include "spu/base/text.h"
#include "spu/board/circuit_faults.h"
#include "spu/board/circuit_values.h"
#include "spu/circuit/gate_tones.h"
#include "spu/circuit/instants.h"
#include "spu/circuit/nodal.h"
#include "spu/linalg/dense.h"
#include "spu/readout/readout.h"

namespace spu {
namespace {

/// A source that is not yet fitted may be louder than it is drawn.
constexpr double kCautiousHeadroom = 1.5 * kHeadroom;
/// With this, only a circuit that is unstable is unsafe.
constexpr double kAnyHeadroom = 1e-3;
constexpr int kCorners = 4;
/// Below this, an ADC's rounding is no longer a white floor of each channel's own.
constexpr double kEnoughClearance = 50;
/// A variance that tolerances can raise by more than this is near an instability. A setting
/// that is so much slower than the netlist's own needs long captures, unless it still forgets
/// within a few samples.
constexpr double kMostRise = 4, kQuickDecay = 12;

/// The share of its power at which the loudest channel has that headroom.
double RoomFor(const Device& circuit, const Model& model, const Matrix& covariance,
               double headroom) {
  const Vector resting = RestingOutputs(model);
  double room = 1;
  for (const int channel : circuit.UsableChannels()) {
    const double volts = UnclippedVolts(circuit, channel) - std::abs(resting[channel]);
    room = std::min(room, std::pow(std::max(volts, 0.0) / headroom, 2) /
                              std::max(covariance(channel, channel), 1e-300));
  }
  return room;
}

/// The least, over the channels, of a channel's own variance given the others, over its floor.
double Clearance(const Device& circuit, const Matrix& covariance) {
  const std::vector<int> channels = circuit.UsableChannels();
  const Vector floors = Vector::NullaryExpr(std::ssize(channels), [&](Index i) {
    return circuit.ReadoutFloor(channels[i]) / std::pow(ReadingPerVolt(circuit, channels[i]), 2);
  });
  if (floors.isZero(0)) return kEnoughClearance;
  Matrix read = covariance(channels, channels);
  read.diagonal().array() += floors.array() + 1e-12 * read.trace();
  return 1 / Inverse(read).diagonal().cwiseProduct(floors).maxCoeff();
}

}  // namespace

std::optional<Wells> WellsAtRest(const Device& device) {
  if (!device.circuit || !IsNonlinear(device)) return std::nullopt;
  return FindWells(ModelOf(device, {}));
}

void RequirePredictable(const Device& circuit) {
  if (const auto found = WellsAtRest(circuit))
    Refuse(
        "the circuit has several wells, by the bend of {}, so its samples are not Gaussian; "
        "simulate and fit take such a circuit, but nothing can be computed on it",
        Printable(Listed(found->elements, 40)));
  if (circuit.sample_rate_hz == 0) Refuse("the circuit has no sample_rate_hz");
  for (const NoisySource& source : circuit.TheCircuit().sources) {
    if (source.density == 0)
      Refuse("the density of {} is not known; fit it, or give a rough one", source.name);
  }
}

std::optional<SafeSetting> MadeSafe(const Device& circuit, Setting setting, double headroom) {
  // Resistors and fixed sources do not get quieter, so one step down may not be enough.
  constexpr int kMostSteps = 3;
  constexpr double kSpare = 0.98;
  for (int step = 0; step < kMostSteps; ++step) {
    double room = 0;
    try {
      Model model = ObservedModel(circuit, setting);
      for (Output& output : model.outputs) output.gain = 1;
      const Matrix covariance = VoltageCovariance(model);
      room = RoomFor(circuit, model, covariance, headroom);
      if (room >= 1) return SafeSetting{setting, covariance};
    } catch (const InputError&) {
      break;
    }
    Setting quieter = setting;
    for (size_t i = 0; i < quieter.noise.size(); ++i)
      quieter.noise[i] *= circuit.TheCircuit().sources[i].adjustable ? kSpare * room : 1;
    quieter = WithPlayableLevels(circuit, quieter, true);
    if (room == 0 || quieter == setting) break;
    setting = quieter;
  }
  return std::nullopt;
}

CautiousSettings::CautiousSettings(const Device& circuit) : circuit_(circuit), space_(circuit) {
  RequirePredictable(circuit);
  const Setting rest = space_.At(space_.Rest());
  most_decay_ = std::max(kQuickDecay, kMostRise * DecaySamples(ObservedModel(circuit, rest)));
  least_clearance_ =
      std::min(kEnoughClearance, Clearance(circuit, ReadCovariance(circuit, rest)) / 2);
  Random random({0, Purpose::kPlan});
  Device taken = circuit;
  const std::vector<NamedValue> values = NamedValues(circuit);
  const std::vector<Parameter> parts = TakeEveryPart(taken);
  corners_.assign(kCorners, taken);
  for (const Parameter& part : parts) {
    if (part.kind != Parameter::Kind::kNetlist) continue;
    const double twice = 2 * std::numbers::sqrt3 * ToleranceSigma(taken, values, part);
    for (int corner = 0; corner < kCorners; corner += 2) {
      const double factor = std::exp(random.Below(2) == 0 ? twice : -twice);
      Multiply(part, factor, corners_[corner]);
      Multiply(part, 1 / factor, corners_[corner + 1]);
    }
  }
}

bool CautiousSettings::Tolerant(const SafeSetting& nominal) const {
  if (Clearance(circuit_, nominal.covariance) < least_clearance_ ||
      DecaySamples(ObservedModel(circuit_, nominal.setting)) > most_decay_)
    return false;
  return std::ranges::all_of(corners_, [&](const Device& corner) {
    const auto there = MadeSafe(corner, nominal.setting, kAnyHeadroom);
    return there && there->covariance.trace() <= kMostRise * nominal.covariance.trace();
  });
}

std::optional<SafeSetting> CautiousSettings::IfSafe(const Positions& positions) const {
  std::optional<SafeSetting> safe = MadeSafe(circuit_, space_.At(positions), kCautiousHeadroom);
  return safe && Tolerant(*safe) ? safe : std::nullopt;
}

SafeSetting CautiousSettings::Toward(const Positions& from, Positions& positions,
                                     const std::vector<int>& order) const {
  // Each try costs several models, so knobs are moved many at a time while that succeeds.
  constexpr int kMostTries = 48;
  const Positions wanted = std::exchange(positions, from);
  std::optional<SafeSetting> reached;
  size_t done = 0, at_once = order.size();
  for (int tries = 0; tries < kMostTries && done < order.size(); ++tries) {
    at_once = std::min(at_once, order.size() - done);
    Positions trial = positions;
    for (size_t i = done; i < done + at_once; ++i) trial[order[i]] = wanted[order[i]];
    if (auto safe = IfSafe(trial)) {
      reached = std::move(safe);
      positions = std::move(trial);
      done += at_once;
    } else if (at_once > 1) {
      at_once /= 2;
    } else {
      ++done;
    }
  }
  return reached ? *reached : Near(positions);
}

Positions CautiousSettings::Calmest(const std::vector<int>& knobs) const {
  Positions calmest = space_.Rest();
  const auto loudness = [&](const Positions& positions) {
    const Setting asked = space_.At(positions);
    const auto safe = MadeSafe(circuit_, asked, kAnyHeadroom);
    return safe ? safe->covariance.trace() : std::numeric_limits<double>::infinity();
  };
  double least = loudness(calmest);
  for (const int knob : knobs) {
    for (const int end : {0, space_.Knobs()[knob].Last()}) {
      Positions trial = calmest;
      trial[knob] = end;
      if (const double own = loudness(trial); own < least && IfSafe(trial)) {
        least = own;
        calmest = std::move(trial);
      }
    }
  }
  return calmest;
}

SafeSetting CautiousSettings::Near(Positions& positions) const {
  for (Positions before; positions != before;) {
    before = positions;
    if (const auto safe = IfSafe(positions)) return *safe;
    for (size_t i = 0; i < positions.size(); ++i) {
      const Knob& knob = space_.Knobs()[i];
      positions[i] = knob.rest + (positions[i] - knob.rest) * 2 / 3;
    }
  }
  // The netlist's own setting is the user's choice, even if it has no room to spare.
  const Setting setting = space_.At(positions);
  const auto safe = MadeSafe(circuit_, setting, kCautiousHeadroom);
  return safe ? *safe : SafeSetting{setting, ReadCovariance(circuit_, setting)};
}

}  // namespace spu
