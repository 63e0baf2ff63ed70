#pragma once

#include "spu/board/circuit_values.h"

/// A control with many codes works multi-bit parts. Each of those may be a little off at each code.
namespace spu {

/// A control's value under some overrides, or else in the netlist.
double CodeOf(const Device& circuit, const Overrides& overrides, const std::string& control);

/// OverridesOf, with each part's code as that part really acts.
Overrides OverridesWithSteps(const Device& circuit, const Setting& setting);

/// Every multi-bit part of a circuit, as yet with no codes.
std::vector<UnevenSteps> MultiBitParts(const Device& circuit);

/// Lists each of them among the circuit's steps, with an error of 0 at each new code that
/// it shows in one of these settings.
void ListSteps(const std::vector<Setting>& settings, Device& circuit);

/// Whether a control works multi-bit parts.
bool HasManyCodes(const CircuitControl& control);
/// Those of its values at which all its uneven parts have been measured.
std::vector<double> MeasuredCodes(const Circuit& circuit, const CircuitControl& control);

/// The bit of a control that is stuck, if that would explain most of its parts' errors. Whether it
/// is high or low moves all codes alike, as a part's fixed resistance does too.
std::optional<int> StuckBitInSteps(const Circuit& circuit, const CircuitControl& control);

/// Throws InputError, naming the entry, unless each belongs to a control and has an error for each
/// code.
void ValidateSteps(const Circuit& circuit, const std::vector<NamedValue>& values);

}  // namespace spu
