#pragma once

#include <deque>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include <functional>
#include <mutex>
#include "spu/netlist/cards.h"

/// A netlist as its author wrote it, in one form whatever the dialect. Values are still formulas,
/// and subcircuits are not yet expanded. SPICE ignores letter case, so all keys are in lower case.
namespace spu {

/// NAME=FORMULA, on a .param, a .subckt, a .model or a part.
struct Assignment {
  std::string name;
  Expression formula;
  const Card* card = nullptr;
  /// Why the formula cannot be used. That matters only if something asks for it.
  std::string error;
};
using Assignments = std::vector<Assignment>;

/// Takes NAME=FORMULA off a .param or .subckt card. A formula that cannot be read takes the rest of
/// the card with it, and is an error only when it is asked for.
Assignment TakeParameter(Words& words, const Card& card);

/// The last assignment to a name, or null.
const Assignment* FindAssignment(const Assignments& all, std::string_view lower);

/// A .model card.
struct DeviceModel {
  std::string name;
  std::string type;
  Assignments parameters;
};

struct Subcircuit;
struct ElementType;

/// One element of a netlist.
struct Component {
  enum class Kind {
    kResistor,
    kCapacitor,
    kInductor,
    kCoupling,
    kVoltage,  ///< Any source of a voltage: V, E, H or B.
    kCurrent,  ///< Any source of a current: I, G, F or B.
    kDevice,   ///< One of src/spu/elements, which is made of the kinds above.
    kInstance,
  };
  Kind kind = Kind::kResistor;
  std::string name;
  const Card* card = nullptr;
  std::vector<std::string> nodes;
  /// The inductors of a coupling, or the source whose current works a switch.
  std::vector<std::string> references;
  /// A source gives its value times its control. It may lack either.
  std::optional<Expression> value;
  std::optional<Expression> control;
  /// An instance's parameters, or such options as m, tc1 and area.
  Assignments options;
  const Subcircuit* subcircuit = nullptr;
  std::optional<DeviceModel> model;
  bool noiseless = false;
  /// What an independent source does in the author's own analyses: "ac", "sin" and the like, each
  /// with its numbers. spukit plays none of them, but writes them back.
  std::vector<std::pair<std::string, std::vector<Expression>>> stimuli;

  const ElementType* type = nullptr;

  bool IsSource() const { return kind == Kind::kVoltage || kind == Kind::kCurrent; }
};

/// A .subckt, or the top level of a netlist.
struct Subcircuit {
  std::string name;
  const Card* card = nullptr;
  std::vector<std::string> pins;
  /// From the .subckt line, and from the .param cards after it.
  Assignments defaults, parameters;
  std::vector<Component> components;
};

/// Reads only what the circuit uses, so a fault in an unused part of a library does not matter.
/// Throws InputError, with the file, the line and the card, for all that it cannot read.
class Netlist {
 public:
  /// A whole deck, or with `subcircuit`, that one from a library.
  explicit Netlist(NetlistText text, const std::string& subcircuit = "");
  Netlist(const Netlist&) = delete;
  Netlist& operator=(const Netlist&) = delete;

  const NetlistText& Text() const { return text_; }
  std::string Title() const;
  /// One text that gives the same circuit, and has nothing else: no comment, title, analysis or
  /// path, and only those subcircuits, models, functions and parameters that the circuit uses.
  /// The `wanted` parameters count as used.
  std::string UsedText(const std::vector<std::string>& wanted = {}) const;
  const Subcircuit& Top() const { return subcircuits_.front(); }
  /// The top level of a deck, or the subcircuit that was asked for.
  const Subcircuit& Root() const { return *root_; }
  bool IsGlobal(const std::string& lower_node) const;
  double Celsius() const { return celsius_; }
  /// The temperature at which its values and models hold.
  double NominalCelsius() const { return nominal_celsius_; }
  /// What the user should know of how the netlist was read.
  const std::vector<std::string>& Remarks() const { return remarks_; }

  /// The lengths and areas that .options gives each MOSFET which lacks its own.
  const Assignments& MosDefaults() const { return mos_defaults_; }

  /// A start for every search for an operating point, which `find` gives at the first call. As it
  /// depends on the netlist alone, no result depends on which searches came before.
  const std::vector<double>& UsualBias(const std::function<std::vector<double>()>& find) const;

  /// SPICE's temperature unless a netlist states another.
  static constexpr double kUsualCelsius = 27;

 private:
  friend class NetlistReader;

  NetlistText text_;
  Deck deck_;
  bool title_is_element_ = false;
  /// The cards that were read. A .param or a .func among them may still be unused.
  std::set<const Card*> read_;
  std::deque<Subcircuit> subcircuits_;
  const Subcircuit* root_ = nullptr;
  std::set<std::string> globals_;
  double celsius_ = kUsualCelsius, nominal_celsius_ = kUsualCelsius;
  std::vector<std::string> remarks_;
  Assignments mos_defaults_;
  mutable std::mutex bias_mutex_;
  mutable std::optional<std::vector<double>> usual_bias_;
};

/// "0", and KiCad's "GND".
bool IsGround(const std::string& lower_node);

}  // namespace spu
