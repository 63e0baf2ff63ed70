#pragma once

#include <optional>
#include <string>
#include <vector>

#include <memory>
#include "spu/netlist/expression.h"

/// A circuit with nothing left to expand: numbered nodes, and elements with numbers for values.
/// Users' netlists and the paper's board both come to this form.
namespace spu {

/// Where an element is attached: to a node, or to its inverse through an ideal transformer.
struct Terminal {
  static constexpr int kGround = -1;
  int node = kGround;
  int sign = 1;

  auto operator<=>(const Terminal&) const = default;
};

/// A signal that an element follows: the voltage between two terminals, or else the current
/// through an element.
struct Control {
  Terminal plus, minus;
  /// The element's index in Network::elements; -1 for a voltage.
  int through = -1;
  Dual gain;
  /// If set, a formula of s that multiplies the gain.
  std::shared_ptr<const Expression> transfer;
};

/// A current of noise. Its one-sided density is `power`, a formula of the element's controls, times
/// the frequency in hertz to the power `slope`.
struct Noise {
  Expression power;
  double slope = 0;
};

/// Where ngspice uses a device of its own, and not the elements that spukit makes of it.
enum class InNgspice { kNever, kInTransients, kAlways };

struct Element {
  enum class Kind { kResistor, kCapacitor, kInductor, kVoltage, kCurrent };
  Kind kind = Kind::kResistor;
  /// Current is counted from `from`, through the element, to `to`.
  Terminal from, to;
  /// In ohms, farads or henries. A source gives this many volts or amperes, and adds each of its
  /// controls times that one's gain. A capacitor with a control holds the charge that is its value
  /// times that signal.
  Dual value;
  std::vector<Control> controls;
  /// Set if the element is not linear, or follows the frequency. It is then the whole value, in
  /// terms of the controls, or for a capacitor that `holds_charge` the whole charge.
  std::optional<Expression> formula;
  /// As the netlist has it, after the instances that it lies in: "X1.R2".
  std::string name;
  /// A resistor's temperature; 0 if it makes no noise.
  double kelvin = 0;
  bool holds_charge = false;
  std::vector<Noise> noises;
  InNgspice stood_for = InNgspice::kNever;

  bool IsSource() const { return kind == Kind::kVoltage || kind == Kind::kCurrent; }
};

/// The magnetic coupling of two inductors, by their indices in Network::elements.
struct Mutual {
  int first = 0;
  int second = 0;
  Dual k;
};

/// A diode, a transistor or a switch as ngspice has it.
struct Semiconductor {
  using Numbers = std::vector<std::pair<std::string, Dual>>;
  char letter = 'd';
  std::string name;
  std::vector<Terminal> pins;
  /// For a switch that a current works, the index of the source that it flows through.
  int through = -1;
  std::string model_type;
  Numbers model, options;
  InNgspice used = InNgspice::kAlways;
  /// Whether no elements stand for it, so that only ngspice can tell what it does.
  bool opaque = true;
};

/// A device that ngspice lacks. Its elements are those that have its name.
struct Composite {
  std::string name;
  std::vector<Terminal> pins;
  int through = -1;
};

struct Network {
  int nodes = 0;
  std::vector<Element> elements;
  std::vector<Mutual> mutuals;
  std::vector<Semiconductor> semiconductors;
  std::vector<Composite> composites;
  /// Of the first nodes, or of none. They are only for messages.
  std::vector<std::string> node_names;
  double celsius = 27;

  Terminal AddNode() { return {nodes++}; }
  Terminal AddNode(std::string name);
  /// k √(L1 L2), in henries.
  Dual MutualInductance(const Mutual& mutual) const;
  std::string NodeName(int node) const;
  /// Whether it has only numbers: no formula and no semiconductor.
  bool IsPlain() const;
  /// Whether the gain of any control follows the frequency.
  bool HasTransfers() const;
  /// Whether a formula of any element mentions a name, such as "time".
  bool Mentions(std::string_view name) const;
};

/// The position of a control's signal in a list, to which it is added if it is new.
int AddControl(const Control& control, std::vector<Control>& controls);

/// Makes one element of resistors, or of uncoupled inductors, that lie side by side. That leaves
/// all voltages as they are, with fewer unknowns. It does nothing to a network in which a current
/// is sensed.
void MergeParallel(Network& network);

/// One node of each set of nodes from which no direct current can flow to ground.
std::vector<int> NodesThatTrapCharge(const Network& network);
/// How many independent loops have nothing but inductors and fixed voltages in them.
int LoopsThatTrapFlux(const Network& network);

/// Throws InputError, naming the node or the part, if no circuit could be wired like this: a node
/// that nothing connects to ground, or a loop of voltage sources.
void CheckWiring(const Network& network);

}  // namespace spu
