#include "spu/board/parameter.h"

#include <fmt/format.h>

#include <algorithm>

#include "spu/base/error.h"
#include "spu/base/text.h"
#include "spu/board/circuit_values.h"

namespace spu {
namespace {

using Kind = Parameter::Kind;
using Owner = ParameterKind::Owner;
using Fitted = ParameterKind::Fitted;
using Site = ParameterKind::Site;

// Wide enough for any circuit, narrow enough that products of them cannot overflow.
constexpr Range kHenry{1e-15, 1e6};
constexpr Range kOhm{1e-6, 1e15};
constexpr Range kFarad{1e-18, 1e3};
constexpr Range kPole{1e-6, 1e30, true};
constexpr Range kLossAngle{0, 0.2};
constexpr Range kAny{-1e100, 1e100};

template <double Cell::*Field>
double& OfCell(Device& device, const Parameter& one) {
  return device.cells[one.index].*Field;
}
template <double Coupler::*Field>
double& OfCoupler(Device& device, const Parameter& one) {
  return device.couplers[one.index].*Field;
}
template <double Readout::*Field>
double& OfReadout(Device& device, const Parameter& one) {
  return device.ReadoutOf(one.index).*Field;
}
template <double Parasitics::*Field>
double& OfBoard(Device& device, const Parameter& /*one*/) {
  return device.parasitics.*Field;
}
template <double Transformer::*Field>
double& OfTransformer(Device& device, const Parameter& /*one*/) {
  if (!device.transformer) Fail("the device has no transformer");
  return *device.transformer.*Field;
}
template <double NoisySource::*Field>
double& OfSource(Device& device, const Parameter& one) {
  return device.TheCircuit().sources[one.index].*Field;
}
template <double PartLosses::*Field>
double& OfLossyPart(Device& device, const Parameter& one) {
  return device.TheCircuit().losses[one.index].*Field;
}
double& OfStray(Device& device, const Parameter& one) {
  return device.TheCircuit().strays[one.index].capacitance_f;
}
double& OfCode(Device& device, const Parameter& one) {
  return device.TheCircuit().steps[one.index].errors[one.bank];
}
double& OfSupply(Device& device, const Parameter& /*one*/) {
  if (!device.noise_source) Fail("the device has no noise_source");
  return device.noise_source->supply_share;
}
double& OfBank(Device& device, const Parameter& one) {
  return device.cells[one.index].capacitance_f[one.bank];
}
double& OfBankSwitch(Device& device, const Parameter& one) {
  return device.cells[one.index].switch_ohm.at(one.bank);
}

double& OfCoilPair(Device& device, const Parameter& one) {
  return device.coil_couplings[one.index].k;
}

double& OfCrosstalk(Device& device, const Parameter& one) {
  return device.crosstalk[one.index].share;
}

double& OfModel(Device& device, const Parameter& one) {
  return device.models[one.index].parameters[one.bank].second;
}
double& OfNetlist(Device& device, const Parameter& one) {
  return device.TheCircuit().values[one.index].second;
}

std::vector<ParameterKind> MakeTable() {
  constexpr std::optional<double> kNeeded;
  // clang-format off
  std::vector<ParameterKind> table = {
    // Kind, owner, name, key, unit, range,
    //   field, value if absent, when it is fitted, scale power, scaling, site.
    {Kind::kInductance, Owner::kCell, "L", "inductance_h", "H", kHenry,
       OfCell<&Cell::inductance_h>, kNeeded, Fitted::kAlways, -1},
    {Kind::kResistance, Owner::kCell, "R", "resistance_ohm", "Ω", kOhm,
       OfCell<&Cell::resistance_ohm>, kNeeded, Fitted::kAlways, -1},
    {Kind::kKappa0, Owner::kCell, "kappa0", "kappa0_a2_per_hz", "A²/Hz", {1e-40, 1e6, true},
       OfCell<&Cell::kappa0_a2_per_hz>, kNeeded, Fitted::kAlways, 2},
    {Kind::kBank, Owner::kBank, "C", "capacitance_f", "F", kFarad,
       OfBank, kNeeded, Fitted::kAlways, 1},
    {Kind::kCouplerCapacitance, Owner::kCoupler, "C", "capacitance_f", "F", kFarad.OrZero(),
       OfCoupler<&Coupler::capacitance_f>, kNeeded, Fitted::kAlways, 1},
    {Kind::kCouplerResistance, Owner::kCoupler, "R", "series_ohm", "Ω", kOhm.OrZero(),
       OfCoupler<&Coupler::series_ohm>, kNeeded, Fitted::kAlways, -1},

    {Kind::kInductorOhm, Owner::kBoard, "inductor.R", "inductor_ohm", "Ω", kOhm.OrZero(),
       OfBoard<&Parasitics::inductor_ohm>, 0, Fitted::kIfAsked, -1, Scaling::kLogarithm,
       Site::kWithInductor},
    {Kind::kEsr, Owner::kBoard, "capacitor.R", "esr_ohm", "Ω", kOhm.OrZero(),
       OfBoard<&Parasitics::esr_ohm>, 0, Fitted::kIfAsked, -1, Scaling::kLogarithm,
       Site::kWithBank},
    {Kind::kSwitchOn, Owner::kBoard, "switch.R", "switch_on_ohm", "Ω", kOhm.OrZero(),
       OfBoard<&Parasitics::switch_on_ohm>, 0, Fitted::kIfAsked, -1},
    {Kind::kSwitchOff, Owner::kBoard, "switch.C", "switch_off_f", "F", kFarad.OrZero(),
       OfBoard<&Parasitics::switch_off_f>, 0, Fitted::kIfAsked, 1},
    {Kind::kBankLossAngle, Owner::kBoard, "capacitor.loss_angle", "bank_loss_angle", "", kLossAngle,
       OfBoard<&Parasitics::bank_loss_angle>, 0, Fitted::kIfAsked, 0, Scaling::kLogarithm,
       Site::kWithBank},
    {Kind::kCoilLossAngle, Owner::kBoard, "inductor.loss_angle", "coil_loss_angle", "", kLossAngle,
       OfBoard<&Parasitics::coil_loss_angle>, 0, Fitted::kIfAsked, 0, Scaling::kLogarithm,
       Site::kWithInductor},
    {Kind::kSupplyShare, Owner::kNoiseSource, "supply.share", "supply_share", "", {-0.2, 0.2},
       OfSupply, 0, Fitted::kIfAsked, 0, Scaling::kLinear},

    {Kind::kMagnetizing, Owner::kTransformer, "transformer.L", "magnetizing_h", "H", kHenry,
       OfTransformer<&Transformer::magnetizing_h>, kNeeded, Fitted::kIfAsked, -1},
    {Kind::kCoreLoss, Owner::kTransformer, "transformer.R", "core_loss_ohm", "Ω", kOhm,
       OfTransformer<&Transformer::core_loss_ohm>, kNeeded, Fitted::kIfAsked, -1},
    {Kind::kCoupling, Owner::kTransformer, "transformer.k", "coupling", "", {0.01, 1},
       OfTransformer<&Transformer::coupling>, 1, Fitted::kIfAsked, 0, Scaling::kLeakage},
    {Kind::kWindingOhm, Owner::kTransformer, "winding.R", "winding_ohm", "Ω", kOhm.OrZero(),
       OfTransformer<&Transformer::winding_ohm>, 0, Fitted::kIfAsked, -1},

    {Kind::kGain, Owner::kChannel, "gain", "gain", "", {0, 1e9},
       OfReadout<&Readout::gain>, 1, Fitted::kIfAsked},
    {Kind::kUnnamed, Owner::kChannel, "offset", "offset_v", "V", {-1e6, 1e6},
       OfReadout<&Readout::offset_v>, 0, Fitted::kNever},
    {Kind::kUnnamed, Owner::kChannel, "noise", "noise_v", "V", {0, 1e6},
       OfReadout<&Readout::noise_v>, 0, Fitted::kNever},
    {Kind::kUnnamed, Owner::kChannel, "clip", "clip_v", "V", {0, 1e6},
       OfReadout<&Readout::clip_v>, 0, Fitted::kNever},
    {Kind::kBandwidth, Owner::kChannel, "bandwidth", "bandwidth_hz", "Hz", kPole,
       OfReadout<&Readout::bandwidth_hz>, 0, Fitted::kIfAsked},

    {Kind::kAcCoupling, Owner::kChannel, "ac_coupling", "ac_coupling_hz", "Hz", kPole,
     OfReadout<&Readout::ac_coupling_hz>, 0, Fitted::kIfAsked, 0, Scaling::kLinear},
    {Kind::kDelay, Owner::kChannel, "delay", "delay_s", "s", {-1e6, 1e6},
     OfReadout<&Readout::delay_s>, 0, Fitted::kIfAsked, 0, Scaling::kLinear},
    {Kind::kLoadOhm, Owner::kChannel, "load_R", "load_ohm", "Ω", kOhm.OrZero(),
     OfReadout<&Readout::load_ohm>, 0, Fitted::kIfAsked, -1},
    {Kind::kLoadFarad, Owner::kChannel, "load_C", "load_f", "F", kFarad.OrZero(),
     OfReadout<&Readout::load_f>, 0, Fitted::kIfAsked, 1},
    {Kind::kFlicker, Owner::kChannel, "flicker", "flicker_hz", "Hz", kPole,
     OfReadout<&Readout::flicker_hz>, 0, Fitted::kNever},
    {Kind::kCrosstalk, Owner::kCrosstalk, "crosstalk", "share", "", {-1, 1},
     OfCrosstalk, kNeeded, Fitted::kIfAsked, 0, Scaling::kLinear},
    {Kind::kCoilOhm, Owner::kCell, "coil_R", "coil_ohm", "Ω", kOhm.OrZero(),
     OfCell<&Cell::coil_ohm>, 0, Fitted::kIfAsked, -1, Scaling::kLinear, Site::kWithInductor},
    {Kind::kBankSwitch, Owner::kBankSwitch, "switch_R", "switch_ohm", "Ω", kOhm.OrZero(),
     OfBankSwitch, 0, Fitted::kIfAsked, -1, Scaling::kLinear},
    {Kind::kFilter, Owner::kCell, "filter", "filter_hz", "Hz", kPole,
     OfCell<&Cell::filter_hz>, 0, Fitted::kIfAsked},
    {Kind::kCoilCoupling, Owner::kCoilPair, "k", "k", "", {-1, 1},
     OfCoilPair, kNeeded, Fitted::kIfAsked, 0, Scaling::kLinear},
    // These two take their names from the model and from the circuit, and their units too.
    {Kind::kModel, Owner::kModel, "", "parameters", "", kAny, OfModel, kNeeded, Fitted::kIfAsked},
    {Kind::kNetlist, Owner::kValue, "", "values", "", kAny, OfNetlist, kNeeded, Fitted::kAlways},

    {Kind::kDensity, Owner::kSource, "density", "density", "", {1e-30, 1e6, true},
       OfSource<&NoisySource::density>, 0, Fitted::kAlways},
    {Kind::kSlope, Owner::kSource, "slope", "slope", "", {-2, 1},
       OfSource<&NoisySource::slope>, 0, Fitted::kIfAsked, 0, Scaling::kLinear},

    {Kind::kPartOhm, Owner::kLossyPart, "series_R", "series_ohm", "Ω", {0, 1e15},
       OfLossyPart<&PartLosses::series_ohm>, 0, Fitted::kIfAsked, -1},
    {Kind::kPartLossAngle, Owner::kLossyPart, "loss_angle", "loss_angle", "", kLossAngle,
       OfLossyPart<&PartLosses::loss_angle>, 0, Fitted::kIfAsked},
    {Kind::kPartFarad, Owner::kLossyPart, "parallel_C", "parallel_f", "F", {0, 1e3},
       OfLossyPart<&PartLosses::parallel_f>, 0, Fitted::kIfAsked, 1},
    {Kind::kStrayFarad, Owner::kStray, "stray_C", "capacitance_f", "F", {0, 1e3},
       OfStray, 0, Fitted::kIfAsked, 1},
    {Kind::kStepError, Owner::kCode, "step", "errors", "", {-1e6, 1e6},
       OfCode, 0, Fitted::kIfAsked, 0, Scaling::kLinear},
  };
  // clang-format on
  int next = static_cast<int>(Kind::kUnnamed);
  for (ParameterKind& row : table) {
    if (row.kind == Kind::kUnnamed) row.kind = static_cast<Kind>(next++);
  }
  return table;
}

/// Adds every parameter of one owner.
void AddOwned(Owner owner, int index, int bank, std::vector<Parameter>& all) {
  for (const ParameterKind& row : ParameterKinds()) {
    if (row.owner == owner) all.push_back({row.kind, index, bank});
  }
}

}  // namespace

const std::vector<ParameterKind>& ParameterKinds() {
  static const std::vector<ParameterKind> table = MakeTable();
  return table;
}

const ParameterKind& Parameter::Row() const {
  for (const ParameterKind& row : ParameterKinds()) {
    if (row.kind == kind) return row;
  }
  Fail("the parameter names nothing");
}

bool Parameter::OfCoupler() const { return Row().owner == Owner::kCoupler; }

bool Parameter::OfChannel() const {
  const Owner owner = Row().owner;
  return owner == Owner::kCell || owner == Owner::kBank || owner == Owner::kBankSwitch ||
         owner == Owner::kChannel;
}

std::vector<int> Parameter::Channels(const Device& device) const {
  switch (Row().owner) {
    case Owner::kCoupler:
      return {device.couplers[index].a, device.couplers[index].b};
    case Owner::kCoilPair:
      return {device.coil_couplings[index].a, device.coil_couplings[index].b};
    case Owner::kCrosstalk:
      return {device.crosstalk[index].from, device.crosstalk[index].to};
    default:
      return OfChannel() ? std::vector{index} : std::vector<int>();
  }
}

bool Parameter::Usual() const { return Row().fitted == Fitted::kAlways; }

int Parameter::ScalePower() const { return Row().scale_power; }

std::string Parameter::Name(const Device& device) const {
  const ParameterKind& row = Row();
  switch (row.owner) {
    case Owner::kCell:
    case Owner::kChannel:
      return device.ChannelName(index) + "." + row.name;
    case Owner::kBank:
      return fmt::format("{}.{}{}", CellName(index), row.name, bank);
    case Owner::kCoupler:
      return CouplerName(device.couplers[index]) + "." + row.name;
    case Owner::kBankSwitch:
      return fmt::format("{}.switch{}_R", CellName(index), bank + 1);
    case Owner::kCoilPair:
      return fmt::format("coils{}.{}", fmt::join(Channels(device), "-"), row.name);
    case Owner::kCrosstalk:
      return fmt::format("{}{}", row.name, fmt::join(Channels(device), "to"));
    case Owner::kModel:
      return device.models[index].subcircuit + "." + device.models[index].parameters[bank].first;
    case Owner::kValue:
      return device.TheCircuit().values[index].first;
    case Owner::kSource:
      return device.TheCircuit().sources[index].name + "." + row.name;
    case Owner::kLossyPart:
      return device.TheCircuit().losses[index].part + "." + row.name;
    case Owner::kStray:
      return device.TheCircuit().strays[index].node + "." + row.name;
    case Owner::kCode:
      return fmt::format("{}.{}{}", device.TheCircuit().steps[index].part, row.name,
                         device.TheCircuit().steps[index].codes[bank]);
    default:
      return row.name;
  }
}

std::string Parameter::Place(const Device& device) const {
  const ParameterKind& row = Row();
  switch (row.owner) {
    case Owner::kCell:
      return fmt::format("cells[{}].{}", index, row.key);
    case Owner::kBank:
    case Owner::kBankSwitch:
      return fmt::format("cells[{}].{}[{}]", index, row.key, bank);
    case Owner::kCoilPair:
      return fmt::format("coil_couplings[{}].{}", index, row.key);
    case Owner::kCrosstalk:
      return fmt::format("crosstalk[{}].{}", index, row.key);
    case Owner::kCoupler:
      return fmt::format("couplers[{}].{}", index, row.key);
    case Owner::kChannel:
      return device.circuit ? fmt::format("probes[{}].{}", index, row.key)
                            : fmt::format("cells[{}].readout.{}", index, row.key);
    case Owner::kBoard:
      return "parasitics." + row.key;
    case Owner::kTransformer:
      return "transformer." + row.key;
    case Owner::kSource:
      return fmt::format("sources[{}].{}", index, row.key);
    case Owner::kNoiseSource:
      return "noise_source." + row.key;
    case Owner::kLossyPart:
      return fmt::format("losses[{}].{}", index, row.key);
    case Owner::kStray:
      return fmt::format("strays[{}].{}", index, row.key);
    case Owner::kCode:
      return fmt::format("steps[{}].{}[{}]", index, row.key, bank);
    default:
      return row.key + "." + Printable(Name(device));
  }
}

double& Parameter::In(Device& device) const { return Row().field(device, *this); }

double Parameter::Own(const Device& device) const {
  return In(const_cast<Device&>(device));  // It is only read.
}

double Parameter::Effective(const Device& device) const {
  if (kind == Kind::kInductance) return device.EffectiveInductance(index);
  if (kind == Kind::kResistance) return device.EffectiveResistance(index);
  return Own(device);
}

bool Parameter::SetEffective(double value, Device& device) const {
  const bool loaded = kind == Kind::kInductance || kind == Kind::kResistance;
  const double load = loaded ? 1 / Effective(device) - 1 / Own(device) : 0;
  if (value * load >= 1) return false;
  In(device) = load == 0 ? value : 1 / (1 / value - load);
  return true;
}

ParameterKey Parameter::Key() const {
  return static_cast<ParameterKey>(kind) << 48 | static_cast<ParameterKey>(index) << 24 | bank;
}

Parameter Parameter::OfKey(ParameterKey key) {
  constexpr ParameterKey kField = (1 << 24) - 1;
  return {static_cast<Kind>(key >> 48), static_cast<int>(key >> 24 & kField),
          static_cast<int>(key & kField)};
}

Dual Parameter::AsDual(const Device& device) const {
  const double value = Own(device);
  return {value, Key(), Row().scaling == Scaling::kLinear ? 1 : value};
}

std::vector<Parameter> EveryParameter(const Device& device) {
  std::vector<Parameter> all;
  for (int cell = 0; cell < device.CellCount(); ++cell) {
    AddOwned(Owner::kCell, cell, 0, all);
    for (int bank = 0; bank < std::ssize(device.cells[cell].capacitance_f); ++bank)
      AddOwned(Owner::kBank, cell, bank, all);
    for (int which = 0; which < device.cells[cell].SwitchCount(); ++which)
      AddOwned(Owner::kBankSwitch, cell, which, all);
  }
  for (int i = 0; i < device.CouplerCount(); ++i) AddOwned(Owner::kCoupler, i, 0, all);
  if (device.circuit) {
    for (int i = 0; i < std::ssize(device.circuit->values); ++i) AddOwned(Owner::kValue, i, 0, all);
    for (int i = 0; i < std::ssize(device.circuit->sources); ++i)
      AddOwned(Owner::kSource, i, 0, all);
    for (int i = 0; i < std::ssize(device.circuit->losses); ++i)
      AddOwned(Owner::kLossyPart, i, 0, all);
    for (int i = 0; i < std::ssize(device.circuit->strays); ++i) AddOwned(Owner::kStray, i, 0, all);
    for (int i = 0; i < std::ssize(device.circuit->steps); ++i) {
      for (int k = 0; k < std::ssize(device.circuit->steps[i].errors); ++k)
        AddOwned(Owner::kCode, i, k, all);
    }
  } else {
    AddOwned(Owner::kBoard, 0, 0, all);
  }
  if (device.noise_source) AddOwned(Owner::kNoiseSource, 0, 0, all);
  if (device.transformer) AddOwned(Owner::kTransformer, 0, 0, all);
  for (int i = 0; i < device.ChannelCount(); ++i) AddOwned(Owner::kChannel, i, 0, all);
  for (int i = 0; i < std::ssize(device.coil_couplings); ++i) AddOwned(Owner::kCoilPair, i, 0, all);
  for (int i = 0; i < std::ssize(device.crosstalk); ++i) AddOwned(Owner::kCrosstalk, i, 0, all);
  for (int model = 0; model < std::ssize(device.models); ++model) {
    for (int value = 0; value < std::ssize(device.models[model].parameters); ++value)
      AddOwned(Owner::kModel, model, value, all);
  }
  return all;
}

std::vector<Parameter> AllParameters(const Device& device) {
  std::vector<Parameter> all = EveryParameter(device);
  std::erase_if(all, [](const Parameter& one) { return !one.Usual(); });
  return all;
}

std::vector<Parameter> ExtraParameters(const Device& device) {
  std::vector<Parameter> all = EveryParameter(device);
  std::erase_if(
      all, [](const Parameter& one) { return one.Usual() || one.Row().fitted == Fitted::kNever; });
  return all;
}

Parameter FindParameter(const Device& device, const std::string& name,
                        std::vector<std::string> others) {
  for (const Parameter& parameter : EveryParameter(device)) {
    if (parameter.Row().fitted == Fitted::kNever) continue;
    others.push_back(parameter.Name(device));
    if (device.circuit ? Lower(others.back()) == Lower(name) : others.back() == name)
      return parameter;
  }
  Refuse("the {} has no parameter '{}' (names are like {}){}",
         device.circuit ? "circuit" : "device", Printable(name),
         device.circuit ? "C1, X1.R2, a .param's, V1.density and V1.slope"
                        : "cell0.L, cell0.R, cell0.kappa0, cell0.C3, coupler0-1.C and coupler0-1.R",
         Suggestion(name, others));
}

Units::Units(const Device& device) {
  const auto add = [&](const std::string& name, const std::string& unit) {
    units_[Lower(name)] = unit;
  };
  for (const Parameter& parameter : EveryParameter(device))
    add(parameter.Name(device), parameter.Row().unit);
  for (int channel = 0; channel < device.ChannelCount(); ++channel)
    add(device.ChannelName(channel) + ".floor", "V²");
  for (int cell = 0; cell < device.CellCount(); ++cell) {
    add(CellName(cell) + ".temperature", "J");
    for (size_t bank = 0; bank < device.cells[cell].capacitance_f.size(); ++bank)
      add(fmt::format("{}.resonance{}", CellName(cell), bank), "Hz");
  }
  for (const Coupler& coupler : device.couplers) add(CouplerName(coupler) + ".C_effective", "F");
  if (!device.circuit) return;
  for (const NamedValue& value : NamedValues(device)) add(value.name, value.unit);
  // A source's density is in the unit of its level, per root hertz.
  for (const NoisySource& source : device.circuit->sources)
    add(source.name + ".density", (*this)(source.name) + "/√Hz");
}

std::string Units::operator()(const std::string& name) const {
  // The floors and the cables of a second and a third recording are numbered.
  const std::string bare = name.substr(0, name.find_last_not_of("0123456789") + 1);
  if (bare.ends_with(".cable") || (name.starts_with("input") && name.ends_with(".delay")))
    return "s";
  const auto found = units_.find(Lower(bare.ends_with(".floor") ? bare : name));
  return found == units_.end() ? "" : found->second;
}

std::string KindOfName(std::string name) {
  std::erase_if(name,
                [](char letter) { return (letter >= '0' && letter <= '9') || letter == '-'; });
  return name == "cell.kappa" ? "cell.kappa0" : name;
}

}  // namespace spu
