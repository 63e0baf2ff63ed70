#include "fitting/device/hypotheses.h"

#include <set>

#include "spu/base/indices.h"
#include "spu/base/pi.h"
#include "spu/board/circuit_losses.h"
#include "spu/board/flaws.h"
#include "spu/board/uneven_steps.h"
#include "spu/system/lowering.h"

namespace spu {
namespace {

using Kind = Parameter::Kind;
using Status = Hypothesis::Status;

/// What is expected of one flaw. Sizes are limits, as Allowances has them.
struct Expected {
  /// On an ordinary bench; 0 for a rare flaw, which is tested, but is not allowed for.
  double usual = 0;
  /// On any bench.
  double widest = 0;
  Status status = Status::kHeld;
  bool costly = false;
};

/// A board's parasitics usually reach so many of their typical sizes.
constexpr double kUsualParasitic = 3;
/// A locked fit is so exact that it needs no real belief of a flaw, only that it stays finite.
constexpr double kAnyTypicalSizes = 50;
/// An open switch's capacitance, or a transformer's leakage, gives every idle coupler a state. With
/// more couplers than this, that takes several times as long as the fit.
constexpr int kMostCouplersToTest = 66;
/// Each part's losses add up to eight nodes to a netlist.
constexpr size_t kMostLossyParts = 64;
/// With more probes than this, only neighbours are taken to hear each other.
constexpr int kMostProbesThatAllLeak = 4;

bool AreNeighbours(const Parameter& link, const Device& device) {
  const std::vector<int> ends = link.Channels(device);
  return std::abs(ends[0] - ends[1]) == 1;
}

std::optional<Expected> OfReadout(const Parameter& flaw, const Device& device, const Bench& bench) {
  constexpr double kWidestGain = 1, kHighestCornerInRates = 0.02;
  const bool has_noise = bench.has_aliases || !bench.unaliased.empty();
  const double rate =
      has_noise ? device.sample_rate_hz : bench.waveform_rate_hz.value_or(device.sample_rate_hz);
  switch (flaw.kind) {
    case Kind::kGain:
      return Expected{usual::kGain, kWidestGain, Status::kAlwaysFitted};
    case Kind::kCrosstalk:
      return Expected{usual::kCrosstalk, policy::kWidestFlaw * usual::kCrosstalk};
    case Kind::kDelay:
      // Gaussian noise has no clock, so one channel's delay does not show.
      if (device.ChannelCount() == 1 && !device.noise_source) return std::nullopt;
      return Expected{usual::kDelayInSamples / rate, 1 / rate};
    case Kind::kBandwidth:
      if (!bench.has_aliases && !bench.waveform_rate_hz) return std::nullopt;
      return Expected{usual::kPoleInRates * rate, usual::kPoleInRates * rate / policy::kWidestFlaw};
    case Kind::kAcCoupling:
      if (!has_noise) return std::nullopt;
      return Expected{0, kHighestCornerInRates * rate, Status::kHeld, true};
    // A board is read by its own ADC, so its C is all that hangs on the node.
    case Kind::kLoadFarad:
      if (!device.circuit) return std::nullopt;
      return Expected{usual::kLoadFarad, policy::kWidestFlaw * usual::kLoadFarad};
    case Kind::kLoadOhm:
      if (!device.circuit) return std::nullopt;
      return Expected{usual::kLoadOhm, usual::kLoadOhm / policy::kWidestFlaw};
    case Kind::kSlope:
      if (!has_noise || device.TheCircuit().sources[flaw.index].fpga) return std::nullopt;
      return Expected{
          PositionOf(bench.unknown_densities, Parameter{Kind::kDensity, flaw.index}) >= 0
              ? usual::kSlope
              : usual::kSlopeOfStated,
          policy::kWidestFlaw * usual::kSlope};
    default:
      return std::nullopt;
  }
}

/// What the sources and the parts of any network may have, whether the fit is locked or not.
std::optional<Expected> OfNetwork(const Parameter& flaw, const DeviceState& state, bool locked) {
  constexpr double kWidestLossInTypical = 30, kWidestStepError = 1;
  const Device& device = state.device;
  const auto lossy = [&] {
    // Only the native model gets each further derivative for nearly nothing.
    const bool affordable = state.spice == nullptr && device.models.empty() &&
                            (!device.circuit || device.circuit->losses.size() <= kMostLossyParts);
    return affordable ? std::optional(Expected{0, kWidestLossInTypical * TypicalSize(device, flaw),
                                               Status::kHeld, true})
                      : std::nullopt;
  };
  switch (flaw.kind) {
    case Kind::kSupplyShare: {
      const int64_t pins =
          device.circuit ? std::ranges::count(device.circuit->sources, true, &NoisySource::fpga)
                         : device.CellCount();
      if (pins < 2 || state.spice != nullptr) return std::nullopt;
      return Expected{usual::kSupplyShare, policy::kWidestFlaw * usual::kSupplyShare};
    }
    case Kind::kStepError:
      return Expected{0, kWidestStepError, Status::kHeld, true};
    case Kind::kPartFarad:
      return IsCoil(device.TheCircuit().losses[flaw.index]) ? lossy() : std::nullopt;
    case Kind::kBankLossAngle:
    case Kind::kPartLossAngle: {
      std::optional<Expected> loss = lossy();
      // Even the best ceramic's loss moves a locked fit's resistances by several of their sigmas,
      // while it is still too small to be seen.
      if (loss && locked && !(device.circuit && IsCoil(device.circuit->losses[flaw.index])))
        loss = Expected{usual::kLossAngle, loss->widest};
      return loss;
    }
    case Kind::kCoilLossAngle:
    case Kind::kPartOhm:
    case Kind::kStrayFarad:
      return lossy();
    default:
      return std::nullopt;
  }
}

std::optional<Expected> OfBoard(const Parameter& flaw, const Device& device) {
  constexpr double kLoosestCoupling = 0.05;
  if (!device.models.empty()) return std::nullopt;
  const double usual = kUsualParasitic * TypicalSize(device, flaw);
  const Expected parasitic{usual, policy::kWidestFlaw * usual};
  // A design of a high Q has parts to match, whose loss is at most this share of the cell's.
  constexpr double kMostShareOfLoss = 0.1;
  const double all_in_series = device.EffectiveInductance(0) /
                               device.cells[0].capacitance_f.back() / device.EffectiveResistance(0);
  const Expected loss{std::min(usual, kMostShareOfLoss * all_in_series), parasitic.widest};
  const bool few_couplers =
      !device.couplers.empty() && device.CouplerCount() <= kMostCouplersToTest;
  // An open switch's capacitance and a transformer's leakage together would ring undamped.
  const bool testable = few_couplers && device.parasitics.switch_off_f == 0 &&
                        !(device.transformer && device.transformer->Wound());
  switch (flaw.kind) {
    case Kind::kInductorOhm:
      return loss;
    case Kind::kEsr:
      // White noise has an infinite variance across whatever is in series with the bank.
      return device.noise_source ? std::optional(loss) : std::nullopt;
    case Kind::kSwitchOff:
      return testable ? std::optional(parasitic) : std::nullopt;
    case Kind::kCoupling:
      return testable ? std::optional(Expected{0, kLoosestCoupling, Status::kHeld, true})
                      : std::nullopt;
    case Kind::kMagnetizing:
      return Expected{usual::kTransformer};
    default:
      return std::nullopt;
  }
}

/// Where a locked fit differs: each cell has parasitics of its own, and few flaws need an
/// allowance.
std::optional<Expected> WhenLocked(const Parameter& flaw, const Device& device,
                                   const Bench& bench) {
  constexpr double kAnyFilter = 1, kLowestPoleInTypical = 0.4;
  const double any = kAnyTypicalSizes * TypicalSize(device, flaw);
  const Expected measured{any, any, Status::kFitted}, rare{0, any};
  switch (flaw.kind) {
    case Kind::kGain:
    case Kind::kLoadFarad:
    case Kind::kLoadOhm:
      return OfReadout(flaw, device, bench);
    case Kind::kDelay:
    case Kind::kCoilOhm:
    case Kind::kBankSwitch:
      return measured;
    case Kind::kFilter:
      return Expected{kAnyFilter, kAnyFilter, Status::kFitted};
    case Kind::kBandwidth: {
      // A circuit's own poles may be anywhere, so a channel's that is free would trade with those.
      if (device.circuit) return OfReadout(flaw, device, {.has_aliases = true});
      const double lowest = kLowestPoleInTypical * TypicalSize(device, flaw);
      return Expected{lowest, lowest, Status::kFitted};
    }
    case Kind::kCrosstalk:
    case Kind::kCoilCoupling:
      return AreNeighbours(flaw, device) ? measured : rare;
    case Kind::kAcCoupling:
      return flaw.Own(device) > 0 ? measured : rare;
    case Kind::kEsr:
      return rare;
    case Kind::kInductorOhm:
      return std::nullopt;
    default:
      return device.circuit ? std::nullopt : OfBoard(flaw, device);
  }
}

/// The value at which the derivatives of an absent flaw are taken. It is so small that the model is
/// all but the same, and large enough for the model to have the part.
double SeedOf(const Parameter& flaw, const Expected& expected) {
  // The first effect of a pole lies far above the band, where the integral must still reach. That
  // of AC coupling lies far below it.
  constexpr double kOfUsualPole = 0.05, kOfWidestCorner = 0.005, kLeakage = 1e-4, kOfWidest = 1e-6;
  if (flaw.kind == Kind::kDelay || flaw.kind == Kind::kSlope) return 0;
  if (flaw.kind == Kind::kBandwidth) return expected.usual / kOfUsualPole;
  if (flaw.kind == Kind::kAcCoupling && expected.costly) return kOfWidestCorner * expected.widest;
  if (flaw.kind == Kind::kCoupling) return 1 - kLeakage;
  return expected.widest * std::pow(kOfWidest, PowerOfEffect(flaw));
}

/// The prior of a flaw about its declared value, without its sigma.
Prior PriorAbout(double declared, const Parameter& flaw, const Device& device, bool locked) {
  if (flaw.kind == Kind::kGain || flaw.kind == Kind::kMagnetizing) return {declared};
  if (flaw.kind == Kind::kFilter)
    return {declared > 0 ? declared : device.noise_source.value().filter_hz};
  // Where each channel's delay is fitted, a pole shows only by the square of its time constant.
  const double power = locked && flaw.kind == Kind::kBandwidth ? -2 : PowerOfEffect(flaw);
  return {declared == 0 && power < 0 ? std::numeric_limits<double>::infinity() : declared, 0,
          power};
}

/// Gives a flaw that is fitted from the start a value that the solver can move from.
void GiveFirstValue(const Parameter& flaw, const Expected& expected, Device& device) {
  const double before = flaw.Own(device);
  if (flaw.kind != Kind::kDelay) SeedParasitic(flaw, device);
  if (flaw.Own(device) == 0) flaw.In(device) = SeedOf(flaw, expected);
  // A pole delays the signal by its time constant, which the delay has stood for so far.
  if (flaw.kind == Kind::kBandwidth && before == 0)
    device.ReadoutOf(flaw.index).delay_s += 1 / (kTwoPi * flaw.Own(device));
}

Unknown FlawOf(const Parameter& flaw, const Expected& expected, double declared, const Bench& bench,
               Device& device) {
  Prior prior = PriorAbout(declared, flaw, device, bench.locked);
  const double power = prior.power == 0 ? 1 : prior.power;
  // What the user states replaces the allowance. A gain or a transformer is only ever nominal.
  const bool absent = declared == flaw.Row().absent.value_or(0),
             stated = !absent && prior.power != 0 && expected.status == Status::kHeld;
  const std::string& row = flaw.Row().name;
  prior.sigma = bench.allowances.Sigma(Allowances::KindOfRow(row), flaw.Name(device),
                                       stated ? 0 : expected.usual, power);
  const Status status = prior.sigma == 0 ? Status::kHeld : expected.status;
  if (status == Status::kFitted) GiveFirstValue(flaw, expected, device);

  Unknown unknown = UnknownOf(flaw, device, bench.locked);
  if (status == Status::kHeld)
    unknown.start = prior.power == 0 ? prior.centre : absent ? SeedOf(flaw, expected) : declared;
  if (unknown.scaling == Scaling::kReciprocal && flaw.kind == Kind::kBandwidth)
    unknown.unit = unknown.start / TypicalSize(device, flaw);
  unknown.prior = prior;
  unknown.role = Unknown::Role::kFlaw;
  unknown.hypothesis = {.group = row,
                        .status = status,
                        .widest = expected.widest > 0
                                      ? std::pow(expected.widest, power) * std::numbers::inv_sqrt3
                                      : 0,
                        .absent = declared,
                        .costly = expected.costly,
                        .together = flaw.kind == Kind::kStepError ||
                                    (flaw.kind == Kind::kDelay && device.noise_source)};
  return unknown;
}

/// Adds links of 0 between each two usable channels that are at most so far apart and have none.
void AddEmptyLinks(int farthest, bool coils, Device& device) {
  std::set<std::pair<int, int>> coupled, leaking;
  for (const CoilCoupling& pair : device.coil_couplings) coupled.emplace(pair.a, pair.b);
  for (const Crosstalk& leak : device.crosstalk) leaking.emplace(leak.from, leak.to);
  const std::vector<int> channels = device.UsableChannels();
  for (const int a : channels) {
    for (const int b : channels) {
      if (a == b || std::abs(a - b) > farthest) continue;
      if (coils && a < b && !coupled.contains({a, b})) device.coil_couplings.push_back({a, b, 0});
      if (!leaking.contains({a, b})) device.crosstalk.push_back({a, b, 0});
    }
  }
}

/// The value that the user has given a flaw. Links and transformers that a fit has added are as
/// they are.
double DeclaredValue(const Parameter& flaw, const Device& declared, const Device& device) {
  if (flaw.kind == Kind::kCrosstalk)
    return flaw.index < std::ssize(declared.crosstalk) ? flaw.Own(declared) : 0;
  if (flaw.kind == Kind::kStepError) return flaw.Own(device);
  if (flaw.kind == Kind::kCoilCoupling)
    return flaw.index < std::ssize(declared.coil_couplings) ? flaw.Own(declared) : 0;
  return flaw.Own(flaw.Row().owner == ParameterKind::Owner::kTransformer ? device : declared);
}

Unknown DroopOf(int first_floor, double rate_hz, const Device& declared,
                const Allowances& allowances) {
  const auto droop_of = [&](double pole_sigma) { return pole_sigma * rate_hz * rate_hz / 4; };
  const double usual_hz = usual::kPoleInRates * rate_hz;
  const bool stated = declared.ReadoutOf(0).bandwidth_hz > 0;
  const int record = first_floor / declared.ChannelCount();
  return LinearFlaw(DroopKey(first_floor),
                    record > 0 ? fmt::format("droop{}", record + 1) : "droop", "droop",
                    droop_of(allowances.Sigma("bandwidth", "droop", stated ? 0 : usual_hz, -2)),
                    policy::kWidestFlaw * droop_of(std::pow(usual_hz, -2)), 1);
}

/// Where few inputs read the channels in turns, each input has a gain and a delay of its own.
void AddFlawsOfInputs(const std::vector<Condition>& conditions, double rate_hz, const Bench& bench,
                      Setup& setup) {
  constexpr double kWidestGain = 0.5;
  std::set<int> inputs;
  for (const Condition& condition : conditions)
    inputs.insert(condition.inputs.begin(), condition.inputs.end());
  // The first input's are a part of the channels' own, so the others' are differences from those.
  inputs.erase(0);
  const auto add = [&](ParameterKey key, int input, const std::string& row, double ideal,
                       double usual, double widest) {
    const std::string name = fmt::format("input{}.{}", input, row);
    const double sigma =
        std::numbers::sqrt2 * bench.allowances.Sigma(Allowances::KindOfRow(row), name, usual);
    Unknown& flaw =
        setup.unknowns.emplace_back(LinearFlaw(key, name, "input " + row, sigma, widest, widest));
    flaw.start = flaw.hypothesis.absent = flaw.prior.value().centre = ideal;
    if (bench.locked && sigma > 0) flaw.hypothesis.status = Status::kFitted;
  };
  for (const int input : inputs) {
    add(InputGainKey(input), input, "gain", 1, usual::kGain, kWidestGain);
    if (!bench.gains_only)
      add(InputDelayKey(input), input, "delay", 0, usual::kDelayInSamples / rate_hz, 1 / rate_hz);
  }
}

}  // namespace

void Bench::Note(const std::vector<SpectralDataset>& spectra) {
  for (const SpectralDataset& dataset : spectra) {
    has_aliases |= dataset.Aliased();
    if (!dataset.Aliased()) unaliased[dataset.first_floor] = dataset.rate_hz;
  }
}

Setup SetupWithFlaws(DeviceState state, const Device& declared,
                     const std::vector<Condition>& conditions, const ProblemOptions& options,
                     const Bench& bench) {
  Device& device = state.device;
  const bool all_pairs =
      bench.locked || (device.circuit && device.ChannelCount() <= kMostProbesThatAllLeak);
  if (bench.has_probes && !bench.gains_only)
    AddEmptyLinks(
        all_pairs ? device.ChannelCount() : 1,
        bench.locked && !device.circuit && device.Model(PartModel::Role::kInductor) == nullptr,
        device);
  if (bench.has_probes) ChooseLossBand(device);
  // Only responses are exact enough to show a fraction of a step.
  if (bench.locked && device.circuit) {
    std::vector<Setting> settings;
    for (const Condition& condition : conditions) settings.push_back(condition.setting);
    ListSteps(settings, device);
  }
  const auto asked = [&](const Parameter& one) {
    return options.fixed.contains(one) || PositionOf(options.extras, one) >= 0;
  };
  // A known L is an effective one, which would not stay put if the transformers moved.
  const bool knows_inductor = std::ranges::any_of(
      options.fixed, [](const Parameter& one) { return one.kind == Kind::kInductance; });

  const bool stepped =
      std::ranges::any_of(conditions, [](const Condition& one) { return one.trapezoid_steps > 0; });
  std::vector<std::pair<Parameter, Unknown>> flaws;
  for (const Parameter& flaw :
       bench.has_probes ? ExtraParameters(device) : std::vector<Parameter>()) {
    if (asked(flaw) || (bench.gains_only && flaw.kind != Kind::kGain) ||
        !std::ranges::all_of(flaw.Channels(device),
                             [&](int channel) { return device.Usable(channel); }) ||
        (flaw.kind == Kind::kMagnetizing && knows_inductor) ||
        (flaw.kind == Kind::kCoilOhm &&
         PositionOf(options.extras, Parameter{Kind::kInductorOhm}) >= 0))
      continue;
    std::optional<Expected> expected =
        bench.locked ? WhenLocked(flaw, device, bench) : OfReadout(flaw, device, bench);
    if (!expected && !bench.locked && !device.circuit) expected = OfBoard(flaw, device);
    if (!expected) expected = OfNetwork(flaw, state, bench.locked);
    if (!expected) continue;
    // Under a simulator's coarse steps, even a far pole cuts the top of a spectrum off.
    expected->costly |= flaw.kind == Kind::kBandwidth && stepped && !bench.locked;
    flaws.emplace_back(
        flaw, FlawOf(flaw, *expected, DeclaredValue(flaw, declared, device), bench, device));
  }
  Setup setup = SetupOf(state, conditions, options);
  for (auto& [flaw, unknown] : flaws) {
    setup.start.values[unknown.key] = flaw.Own(device);
    setup.unknowns.push_back(std::move(unknown));
  }
  if (bench.has_probes) AddFlawsOfInputs(conditions, device.sample_rate_hz, bench, setup);
  for (const auto& [first_floor, rate_hz] : bench.unaliased)
    setup.unknowns.push_back(DroopOf(first_floor, rate_hz, declared, bench.allowances));
  return setup;
}

void SetTolerance(const Parameter& parameter, const Device& device, double centre, double sigma,
                  Setup& setup) {
  // A source's level is often only a guess, so a wrong one may be off by this much in its
  // logarithm.
  constexpr double kWrongSourceSigma = 3;
  auto found = std::ranges::find(setup.unknowns, parameter.Key(), &Unknown::key);
  if (found == setup.unknowns.end())
    found = setup.unknowns.insert(found, UnknownOf(parameter, device));
  const bool linear = found->scaling == Scaling::kLinear;
  found->prior = {centre, sigma, linear ? 1.0 : 0.0};
  found->role = Unknown::Role::kPart;
  found->hypothesis = {.group = "parts",
                       .status = sigma == 0 ? Status::kHeld : Status::kAlwaysFitted,
                       .widest = parameter.kind == Kind::kDensity
                                     ? kWrongSourceSigma
                                     : policy::kWrongPartSigma * (linear ? found->unit : 1),
                       .absent = centre};
  if (sigma == 0) found->start = centre;
}

void SeedParasitic(const Parameter& parameter, Device& device) {
  constexpr double kTypicalLeakage = 1e-3;
  const ParameterKind& row = parameter.Row();
  if (parameter.Own(device) != row.absent) return;
  if (device.sample_rate_hz > 0) ChooseLossBand(device);
  parameter.In(device) +=
      row.scaling == Scaling::kLeakage ? -kTypicalLeakage : TypicalSize(device, parameter);
}

}  // namespace spu
