#pragma once

#include <string>
#include <vector>

#include "spu/board/parameter.h"
#include "spu/netlist/expand.h"

/// The ways in which a user's circuit can be broken.
namespace spu {

/// Their names, as --fault takes them and a diagnosis gives them.
namespace fault {
constexpr const char *kOpen = "open", *kShort = "short", *kWrongValue = "wrong-value",
                     *kSourceSilent = "source-silent", *kProbeSilent = "probe-silent",
                     *kControlStuck = "control-stuck", *kControlDead = "control-dead",
                     *kBitLow = "bit-low", *kBitHigh = "bit-high";
}  // namespace fault

/// An open, a short or a silence is a value that is off by this factor, one way or the other.
constexpr double kBrokenFactor = 1e5;

/// The kind of fault that a value amounts to if it is far too large, or else far too small. It is
/// kWrongValue where that is no open, short or silence.
const char* KindOfExtreme(const Device& circuit, const Parameter& parameter, bool large);

/// Multiplies a value, but keeps a magnetic coupling below 1.
void Multiply(const Parameter& parameter, double factor, Device& circuit);

/// Makes a value as large or as small as an open, a short or a silence does.
void MakeExtreme(const Parameter& parameter, bool large, Device& circuit);

/// The value that a control has when it does nothing: 0 if it has that, and else the netlist's.
double DeadValue(const Device& circuit, int control);

/// WithFault, for a circuit. `words` are those between the colons.
void BreakCircuit(const std::vector<std::string>& words, Device& circuit);

/// A contact is a resistor that follows a control: one side of a switch, or a potentiometer's
/// wiper.
std::vector<NamedValue> ContactsOf(const Device& circuit);
/// Leaves one open in every setting, or lets it follow its controls again.
void SetContactOpen(const std::string& name, bool open, Device& circuit);

}  // namespace spu
