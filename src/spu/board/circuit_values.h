#pragma once

#include "spu/board/parameter.h"
#include "spu/board/setting.h"
#include "spu/netlist/expand.h"

/// What a circuit's netlist gives once the circuit's own values and a setting are put into it.
namespace spu {

/// The circuit's values, which carry their derivatives, and the setting's controls.
Overrides OverridesOf(const Device& device, const Setting& setting = {});

/// Every element and parameter that has a value, with the controls as the netlist has them.
std::vector<NamedValue> NamedValues(const Device& device);

/// The one of that name in any letter case, or null.
const NamedValue* FindValue(const std::vector<NamedValue>& values, const std::string& name);

/// The index of the control of that name, or -1.
int FindControl(const Circuit& circuit, const std::string& name);
bool IsControl(const Circuit& circuit, const std::string& name);

/// The node of that name. KiCad's "/out" may be called "out". Throws InputError, with the nodes
/// that there are, if there is none.
Terminal FindNode(const Network& network, const std::string& name);

/// The index of the independent source of that name. Throws InputError if there is none.
int FindSource(const Network& network, const std::string& name);

/// Makes a netlist's value one of the circuit's own, so that it can be changed and fitted, and
/// returns it as a parameter. Any other name of a parameter is only looked up. Throws InputError
/// for an unknown name, and for a value that a control sets.
Parameter TakeParameter(Device& device, const std::string& name);

/// The instance of a library's model, such as an op-amp's, that a value lies in; or "". Such a
/// model is a semiconductor, or a subcircuit with one or with a controlled source of its own, in
/// which no control sets anything.
std::string ModelAround(const Circuit& circuit, const std::vector<NamedValue>& values,
                        const std::string& name);

/// Whether a pattern with a wildcard, * or ?, matches a name, in any letter case.
bool Matches(const std::string& pattern, const std::string& name);
/// TakeParameter for each value that such a pattern matches, but for those that a control sets.
std::vector<Parameter> TakeMatching(Device& device, const std::string& pattern);

/// Takes each part's value that has a tolerance, and each source's density. Where a control sets a
/// part, the parameters of its formula stand for it. So does a parameter that is already taken,
/// which would otherwise lose its effect.
std::vector<Parameter> TakeEveryPart(Device& device);

/// The scaling of the parameter's row, or for a netlist's value, of what that value is.
Scaling ScalingOf(const Device& device, const Parameter& parameter);

/// The key of Circuit::tolerances that holds for a value of this kind, or "".
std::string ToleranceKindOf(const Device& device, const std::vector<NamedValue>& values,
                            const Parameter& parameter);

/// The standard deviation of a value's logarithm, if the value is spread evenly over its tolerance.
/// `values` are the device's NamedValues.
double ToleranceSigma(const Device& device, const std::vector<NamedValue>& values,
                      const Parameter& parameter);

/// Whether the device's fit was to find this value. It may not have, and then does not list it.
bool WasFree(const Device& device, const std::string& name);

/// The part of Device::Validate that is for circuits.
void ValidateCircuit(const Device& device);

}  // namespace spu
