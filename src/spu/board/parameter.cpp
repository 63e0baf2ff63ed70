#include "spu/board/parameter.h"

#include <array>

#include "spu/base/error.h"
#include "spu/base/text.h"

namespace spu {
namespace {

using Kind = Parameter::Kind;

/// By Kind, as far as kWindingOhm.
constexpr std::array kFields = {"",
                                ".L",
                                ".R",
                                ".kappa0",
                                ".C",
                                ".C",
                                ".R",
                                ".gain",
                                "inductor.R",
                                "capacitor.R",
                                "switch.R",
                                "switch.C",
                                "transformer.L",
                                "transformer.R",
                                "transformer.k",
                                "winding.R"};

template <typename AnyDevice>
auto& Field(const Parameter& parameter, AnyDevice& device) {
  switch (parameter.kind) {
    case Kind::kInductance:
      return device.cells[parameter.index].inductance_h;
    case Kind::kResistance:
      return device.cells[parameter.index].resistance_ohm;
    case Kind::kKappa0:
      return device.cells[parameter.index].kappa0_a2_per_hz;
    case Kind::kBank:
      return device.cells[parameter.index].capacitance_f[parameter.bank];
    case Kind::kCouplerCapacitance:
      return device.couplers[parameter.index].capacitance_f;
    case Kind::kCouplerResistance:
      return device.couplers[parameter.index].series_ohm;
    case Kind::kGain:
      return device.cells[parameter.index].readout.gain;
    case Kind::kInductorOhm:
      return device.parasitics.inductor_ohm;
    case Kind::kEsr:
      return device.parasitics.esr_ohm;
    case Kind::kSwitchOn:
      return device.parasitics.switch_on_ohm;
    case Kind::kSwitchOff:
      return device.parasitics.switch_off_f;
    case Kind::kModel:
      return device.models[parameter.index].parameters[parameter.bank].second;
    case Kind::kMagnetizing:
    case Kind::kCoreLoss:
    case Kind::kCoupling:
    case Kind::kWindingOhm:
      if (!device.transformer) break;
      if (parameter.kind == Kind::kMagnetizing) return device.transformer->magnetizing_h;
      if (parameter.kind == Kind::kCoreLoss) return device.transformer->core_loss_ohm;
      if (parameter.kind == Kind::kCoupling) return device.transformer->coupling;
      return device.transformer->winding_ohm;
    case Kind::kNone:
      break;
  }
  Fail("the parameter names nothing");
}

}  // namespace

int Parameter::ScalePower() const {
  if (kind == Kind::kKappa0) return 2;
  if (kind == Kind::kGain || kind == Kind::kCoupling || kind == Kind::kModel) return 0;
  const bool farads =
      kind == Kind::kBank || kind == Kind::kCouplerCapacitance || kind == Kind::kSwitchOff;
  return farads ? 1 : -1;
}

std::string Parameter::Name(const Device& device) const {
  if (kind == Kind::kModel) {
    const PartModel& model = device.models[index];
    return model.subcircuit + "." + model.parameters[bank].first;
  }
  std::string field = kFields.at(static_cast<size_t>(kind));
  if (kind == Kind::kBank) field += std::to_string(bank);
  if (OfCoupler()) return CouplerName(device.couplers[index]) + field;
  return OfCell() ? CellName(index) + field : field;
}

double& Parameter::In(Device& device) const { return Field(*this, device); }

double Parameter::Effective(const Device& device) const {
  if (kind == Kind::kInductance) return device.EffectiveInductance(index);
  if (kind == Kind::kResistance) return device.EffectiveResistance(index);
  return Field(*this, device);
}

std::vector<Parameter> AllParameters(const Device& device) {
  std::vector<Parameter> all;
  for (int cell = 0; cell < device.CellCount(); ++cell) {
    for (const Kind kind : {Kind::kInductance, Kind::kResistance, Kind::kKappa0}) {
      all.push_back({kind, cell});
    }
    for (int bank = 0; bank < std::ssize(device.cells[cell].capacitance_f); ++bank) {
      all.push_back({Kind::kBank, cell, bank});
    }
  }
  for (int coupler = 0; coupler < device.CouplerCount(); ++coupler) {
    all.push_back({Kind::kCouplerCapacitance, coupler});
    all.push_back({Kind::kCouplerResistance, coupler});
  }
  return all;
}

std::vector<Parameter> ExtraParameters(const Device& device) {
  std::vector<Parameter> all = {
      {Kind::kInductorOhm}, {Kind::kEsr}, {Kind::kSwitchOn}, {Kind::kSwitchOff}};
  if (device.transformer) {
    all.insert(all.end(),
               {{Kind::kMagnetizing}, {Kind::kCoreLoss}, {Kind::kCoupling}, {Kind::kWindingOhm}});
  }
  for (int cell = 0; cell < device.CellCount(); ++cell) all.push_back({Kind::kGain, cell});
  for (int model = 0; model < std::ssize(device.models); ++model) {
    for (int value = 0; value < std::ssize(device.models[model].parameters); ++value) {
      all.push_back({Kind::kModel, model, value});
    }
  }
  return all;
}

Parameter FindParameter(const Device& device, const std::string& name) {
  std::vector<Parameter> all = AllParameters(device);
  for (const Parameter& extra : ExtraParameters(device)) all.push_back(extra);
  std::vector<std::string> names;
  for (const Parameter& parameter : all) {
    names.push_back(parameter.Name(device));
    if (names.back() == name) return parameter;
  }
  Refuse(
      "the device has no parameter '{}' (names are like cell0.L, cell0.R, cell0.kappa0, "
      "cell0.C3, coupler0-1.C and coupler0-1.R){}",
      Printable(name), Suggestion(name, names));
}

std::string UnitOf(const std::string& name) {
  const std::string field = name.substr(name.rfind('.') + 1);
  if (field == "kappa0") return "A²/Hz";
  if (field == "floor") return "V²";
  if (field == "temperature") return "J";
  if (field.starts_with("resonance")) return "Hz";
  if (field.starts_with('C')) return "F";
  if (field.starts_with('L')) return "H";
  return field.starts_with('R') ? "Ω" : "";
}

}  // namespace spu
