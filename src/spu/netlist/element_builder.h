#pragma once

#include <functional>
#include <set>
#include <string>

#include <algorithm>
#include <map>
#include "spu/netlist/element_type.h"
#include "spu/netlist/expand.h"
#include "spu/netlist/functions.h"

namespace spu {

/// In joules a kelvin, coulombs, and kelvins.
constexpr double kBoltzmann = 1.380649e-23, kElementaryCharge = 1.602176634e-19,
                 kZeroCelsius = 273.15;

inline Expression Constant(Dual value) { return Expression::Number(std::move(value)); }

/// Makes a source give a formula of its controls: as plain gains if it is linear. Throws InputError
/// if those are not finite.
void SetOutput(Expression output, Element& source);

/// One device as it is put into a network. Its type reads its numbers from this, and states its
/// equations, d q(x)/dt + f(x) = noise, as formulas of the voltages x. Their derivatives, by those
/// voltages and by the numbers, follow from the formulas.
class ElementBuilder {
 public:
  /// Where the device stands.
  struct Site {
    const Component& card;
    std::string name;
    std::vector<Terminal> pins;
    /// The element whose current it follows, or -1.
    int through = -1;
    /// How many stand in parallel, by the m= of the instances around it.
    Dual copies = 1;
    double nominal_celsius = 0;
    const Assignments& mos_defaults;
    /// Works out one of its numbers, or gives the value that replaces it, and lists it.
    std::function<Expression(const std::string& key, const Expression& stated, NamedValue::Kind,
                             const std::string& unit)>
        resolve;
  };

  /// Loads the device. Throws InputError if it has a number that nothing has asked for.
  static void Place(Site site, Network& network);

  // What its card and its model say. Keys are in lower case.

  const Component& TheCard() const { return site_.card; }
  Terminal Pin(size_t k) const { return site_.pins[k]; }
  bool Has(const std::string& key) const;
  Dual Number(const std::string& key, const Dual& otherwise = 0);
  /// The same, which has a name to be fitted by even where it is not stated.
  Dual Listed(const std::string& key, const Dual& otherwise);
  /// A number that differs from part to part, so that a fit allows for its tolerance. The unit of a
  /// ratio is "1".
  Dual Varied(const std::string& key, const Dual& otherwise, const std::string& unit,
              NamedValue::Kind kind = NamedValue::Kind::kParameter);
  /// A number that may follow "s", or LTspice's "freq", which becomes "hertz".
  Expression Formula(const std::string& key, const Dual& otherwise = 0);
  bool Flag(const std::string& key) { return Number(key).value != 0; }
  /// Whether it has numbers that nothing has asked for yet.
  bool HasOthers() const { return !Others().empty(); }
  double Kelvin();
  double NominalKelvin();

  // Its equations. A current flows from `from`, through the device, to `to`.

  Terminal InnerNode(const std::string& name);
  Expression Volts(Terminal plus, Terminal minus = {});
  /// Through the source that its card names.
  Expression SensedAmperes();
  void Current(Terminal from, Terminal to, const Expression& amperes);
  void Voltage(Terminal plus, Terminal minus, const Expression& volts);
  void Charge(Terminal plus, Terminal minus, const Expression& coulombs);
  /// As in Noise. A device that is `noiseless` makes none.
  void NoiseCurrent(Terminal from, Terminal to, const Expression& power, double slope = 0);
  void Resistor(Terminal from, Terminal to, const Dual& ohms, bool noisy);
  void Capacitor(Terminal from, Terminal to, const Dual& farads);

  // For a device that ngspice has too.

  /// Puts a resistor ahead of a pin, which is from then on the node behind it.
  void ResistorAhead(size_t pin, const Dual& ohms);
  void GroundPinsUpTo(size_t count) { site_.pins.resize(std::max(count, site_.pins.size())); }
  /// What ngspice is given in place of one of the model's numbers.
  void Replace(const std::string& key, const Dual& value) { replaced_[key] = value; }
  /// Hands the device to ngspice with all its numbers. The equations that are stated after this are
  /// those of the same device. If there are none, ngspice tells what it does at each bias.
  void ForNgspice(const std::string& model_type, InNgspice used = InNgspice::kAlways);
  /// One more device for ngspice, with these numbers alone.
  void AlsoForNgspice(char letter, std::vector<Terminal> pins, Semiconductor::Numbers model);
  /// Has an exported netlist keep the card as it is.
  void KeepCard() { keeps_card_ = true; }

 private:
  ElementBuilder(Site site, Network& network);

  const Assignment* Stated(const std::string& key) const;
  Expression Resolved(const std::string& key, const Dual& otherwise, NamedValue::Kind kind,
                      const std::string& unit);
  std::vector<std::string> Others() const;
  Expression Followed(const Control& control);
  Element& Add(Element::Kind kind, Terminal from, Terminal to);

  Site site_;
  Network& network_;
  size_t first_element_;
  std::map<std::string, Expression> asked_;
  std::map<std::string, Dual> replaced_;
  std::vector<Control> controls_;
  Dual copies_ = 1;
  bool noiseless_ = false, keeps_card_ = false;
  /// Its place among the network's semiconductors, once it has one.
  int semiconductor_ = -1;
};

}  // namespace spu
