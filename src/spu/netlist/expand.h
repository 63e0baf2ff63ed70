#pragma once

#include <map>

#include "spu/netlist/netlist.h"
#include "spu/netlist/network.h"

/// From a netlist to a network: subcircuits are expanded, and formulas worked out.
namespace spu {

/// Values that replace the netlist's own, by name in lower case: an element ("c1", "x1.r2") or a
/// parameter ("gain", "x1.gbw"). An element that is given a value no longer follows its formula.
using Overrides = std::map<std::string, Dual>;

/// A number of a netlist that has a name, and so can be replaced or fitted.
struct NamedValue {
  enum class Kind {
    kParameter,
    kResistor,
    kCapacitor,
    kInductor,
    kCoupling,
    kGain,
    kLevel,
    kOfModel
  };
  Kind kind = Kind::kParameter;
  std::string name;
  /// A parameter has the unit of the element whose value it is, if there is one.
  std::string unit;
  double value = 0;
  /// The names of the parameters that it follows, in lower case.
  std::set<std::string> follows;
  /// Whether it is a parameter that stands for a part: for the element of the same name, as in
  /// "R1 a b {R1}", or for a device's number that differs from part to part.
  bool shares_name = false;
};

/// With `values`, also lists the named values that the circuit uses, in the netlist's order.
/// Throws InputError, with the card, for a formula that has no value.
Network Expand(const Netlist& netlist, const Overrides& overrides,
               std::vector<NamedValue>* values = nullptr);

/// Adds one instance of a library's subcircuit to a network. Its resistors make no noise.
void AddInstance(const Netlist& library, const std::string& name, const std::vector<Terminal>& pins,
                 const Overrides& parameters, Network& network);

}  // namespace spu
