#include "spu/board/circuit_faults.h"

#include <algorithm>

#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/board/circuit_values.h"
#include "spu/board/controls.h"
#include "spu/board/faults.h"

namespace spu {
namespace {

/// What --fault has after the kind.
struct Planted {
  std::string kind, part;
  double number = 0;
};

void PlantExtreme(const Planted& fault, Device& circuit) {
  if (fault.kind == fault::kOpen && FindValue(ContactsOf(circuit), fault.part) != nullptr)
    return SetContactOpen(fault.part, true, circuit);
  const Parameter parameter = TakeParameter(circuit, fault.part);
  const bool large = fault.kind == KindOfExtreme(circuit, parameter, true);
  if (!large && fault.kind != KindOfExtreme(circuit, parameter, false))
    Refuse("{0} has no such fault; give it a factor, as in wrong-value:{0}:0.001", fault.part);
  MakeExtreme(parameter, large, circuit);
}

void PlantValue(const Planted& fault, Device& circuit) {
  Multiply(TakeParameter(circuit, fault.part), fault.number, circuit);
}

void SilenceSource(const Planted& fault, Device& circuit) {
  Multiply(FindParameter(circuit, fault.part + ".density"), 1 / kBrokenFactor, circuit);
}

void SilenceProbe(const Planted& fault, Device& circuit) {
  for (int channel = 0; channel < circuit.ChannelCount(); ++channel) {
    if (Lower(circuit.ChannelName(channel)) == Lower(fault.part))
      return Multiply({Parameter::Kind::kGain, channel}, 1 / kBrokenFactor, circuit);
  }
  Refuse("the circuit's probes are {}", Listed(circuit.ChannelNames()));
}

void StickControl(const Planted& fault, Device& circuit) {
  const int index = FindControl(circuit.TheCircuit(), fault.part);
  if (index < 0) Refuse("the circuit has no control '{}'", Printable(fault.part));
  CircuitControl& control = circuit.TheCircuit().controls[index];
  if (fault.kind == fault::kBitLow || fault.kind == fault::kBitHigh) {
    if (!(fault.number >= 0 && fault.number < control.Bits()) ||
        fault.number != std::floor(fault.number))
      Refuse("{} has {}, counted from 0", control.name, Count(control.Bits(), "bit"));
    control.stuck_bit = {static_cast<int>(fault.number), fault.kind == fault::kBitHigh};
    return;
  }
  const bool dead = fault.kind == fault::kControlDead;
  if (!dead && PositionOf(control.values, fault.number) < 0)
    Refuse("{:g} is none of the values of {}", fault.number, control.name);
  control.stuck = dead ? DeadValue(circuit, index) : fault.number;
}

struct CircuitFaultKind {
  const char* name;
  void (*plant)(const Planted&, Device&);
  /// What the number after the part is called, if the kind takes one.
  const char* number = nullptr;
};

const std::vector<CircuitFaultKind> kCircuitFaults = {{fault::kOpen, PlantExtreme},
                                                      {fault::kShort, PlantExtreme},
                                                      {fault::kWrongValue, PlantValue, "FACTOR"},
                                                      {fault::kSourceSilent, SilenceSource},
                                                      {fault::kProbeSilent, SilenceProbe},
                                                      {fault::kControlStuck, StickControl, "VALUE"},
                                                      {fault::kControlDead, StickControl},
                                                      {fault::kBitLow, StickControl, "BIT"},
                                                      {fault::kBitHigh, StickControl, "BIT"}};

}  // namespace

const std::vector<std::string>& CircuitFaultKinds() {
  static const std::vector<std::string> names = [] {
    std::vector<std::string> all;
    all.reserve(kCircuitFaults.size());
    for (const CircuitFaultKind& kind : kCircuitFaults) all.emplace_back(kind.name);
    return all;
  }();
  return names;
}

const char* KindOfExtreme(const Device& circuit, const Parameter& parameter, bool large) {
  if (parameter.kind == Parameter::Kind::kDensity)
    return large ? fault::kWrongValue : fault::kSourceSilent;
  if (parameter.kind == Parameter::Kind::kGain)
    return large ? fault::kWrongValue : fault::kProbeSilent;
  if (parameter.kind != Parameter::Kind::kNetlist) return fault::kWrongValue;
  const std::vector<NamedValue> values = NamedValues(circuit);
  const NamedValue* value = FindValue(values, parameter.Name(circuit));
  if (value == nullptr) return fault::kWrongValue;
  if (value->kind == NamedValue::Kind::kCoupling || value->kind == NamedValue::Kind::kGain)
    return large ? fault::kWrongValue : fault::kOpen;
  if (value->unit == "Ω" || value->unit == "H") return large ? fault::kOpen : fault::kShort;
  if (value->unit == "F") return large ? fault::kShort : fault::kOpen;
  return fault::kWrongValue;
}

void Multiply(const Parameter& parameter, double factor, Device& circuit) {
  constexpr double kTightest = 0.999;
  double& value = parameter.In(circuit);
  const bool coupling = ScalingOf(circuit, parameter) == Scaling::kLeakage;
  value = coupling ? std::clamp(value * factor, -kTightest, kTightest) : value * factor;
}

void MakeExtreme(const Parameter& parameter, bool large, Device& circuit) {
  // A tiny ideal coil would ring for ever, so one that nothing is coupled to is taken out.
  const bool vanishes = !large && Units(circuit)(parameter.Name(circuit)) == "H" &&
                        Expand(*circuit.TheCircuit().netlist, OverridesOf(circuit)).mutuals.empty();
  Multiply(parameter, large ? kBrokenFactor : vanishes ? 0 : 1 / kBrokenFactor, circuit);
}

std::vector<NamedValue> ContactsOf(const Device& circuit) {
  const auto is_control = [&](const std::string& name) {
    return IsControl(circuit.TheCircuit(), name);
  };
  std::vector<NamedValue> contacts = NamedValues(circuit);
  std::erase_if(contacts, [&](const NamedValue& one) {
    return one.kind != NamedValue::Kind::kResistor || std::ranges::none_of(one.follows, is_control);
  });
  return contacts;
}

void SetContactOpen(const std::string& name, bool open, Device& circuit) {
  constexpr double kOpenOhm = 1e12;
  auto& values = circuit.TheCircuit().values;
  std::erase_if(values, [&](const auto& entry) { return Lower(entry.first) == Lower(name); });
  if (open) values.emplace_back(name, kOpenOhm);
}

double DeadValue(const Device& circuit, int control) {
  const CircuitControl& own = circuit.TheCircuit().controls[control];
  return PositionOf(own.values, 0.0) >= 0 ? 0 : NetlistValue(circuit, own.name);
}

void BreakCircuit(const std::vector<std::string>& words, Device& circuit) {
  const int position = PositionOf(CircuitFaultKinds(), words[0]);
  if (position < 0 || words.size() < 2)
    Refuse("expected KIND:PART, where a circuit's kinds are {}", Join(CircuitFaultKinds(), ", "));
  const CircuitFaultKind& kind = kCircuitFaults[position];
  const auto number = kind.number != nullptr ? ParseSi(words.back()) : 0.0;
  if (words.size() != (kind.number != nullptr ? 3 : 2) || !number)
    Refuse("expected {}:PART{}", kind.name,
           kind.number != nullptr ? ":" + std::string(kind.number) : "");
  kind.plant({kind.name, words[1], *number}, circuit);
  circuit.Validate();
}

}  // namespace spu
