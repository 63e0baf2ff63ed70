#pragma once

#include <array>
#include <functional>
#include <map>
#include <memory>

#include "spu/linalg/matrix.h"
#include "spu/netlist/expand.h"

/// The circuits that may stand for a part with two pins.
namespace spu {

/// What the size of an impedance shows at a glance.
struct Landmarks {
  struct Mark {
    double hz = 1, ohms = 1, quality = 1;
  };
  /// The most prominent ones, or else the band's ends.
  Mark peak, dip;
  /// The point where it moves most, and the last.
  Mark middle, top;
  double least_ohms = 1, most_ohms = 1;
  /// What is left of its admittance away from any resonance, as a capacitance.
  double farads = 1;

  Landmarks() = default;
  Landmarks(const Vector& frequency_hz, const ComplexVector& ohms);
};

/// A loss that a real coil or capacitor has, and a resistor cannot stand for. Each is given as the
/// loss angle that it adds at the circuit's reference frequency.
struct PartLoss {
  const char *part, *name;
  /// If so, its resistance grows as the root of the frequency. If not, its angle is constant.
  bool skin;
  /// A real part's value falls with the frequency as its loss demands (the Kramers–Kronig
  /// relations). In a sweep that was made from a data sheet it does not.
  bool causal;
};
inline constexpr std::array<PartLoss, 6> kPartLosses = {{{"C", "C_loss_angle", false, true},
                                                         {"L", "L_loss_angle", false, true},
                                                         {"L", "L_skin_angle", true, true},
                                                         {"C", "C_loss_angle", false, false},
                                                         {"L", "L_loss_angle", false, false},
                                                         {"L", "L_skin_angle", true, false}}};

/// Its values are those of its parameters, and then those of kPartLosses.
class EquivalentCircuit {
 public:
  /// A circuit that rings has the resonance in hertz, Q and √(L/C) as its first parameters.
  enum class Rings { kNever, kAtDip, kAtPeak };
  /// Its other parameters, with their first guesses.
  using Guess = std::function<std::map<std::string, double>(const Landmarks&)>;

  /// `cards` lie between the node a and ground. Those of one that rings may use w, q and z.
  EquivalentCircuit(std::string called, std::string wired, Rings how, const std::string& cards,
                    Guess guess = {});

  /// Simpler ones come first.
  static const std::vector<EquivalentCircuit>& Table();

  Vector Start(const Landmarks& marks) const;
  Index Parameters() const { return parameters_; }
  /// Its parts by their names, such as L or coil_R.
  std::map<std::string, double> Parts(const Vector& values) const;
  /// Its loss angles that are not 0, by their names.
  std::map<std::string, double> Angles(const Vector& values) const;
  /// The impedance as a column, and then with `derivatives` its derivative by the logarithm of each
  /// parameter, and by each loss angle. The parts have their values at `reference_hz`.
  ComplexMatrix Impedance(const Vector& values, double reference_hz, const Vector& frequency_hz,
                          bool derivatives) const;
  /// A netlist in which the subcircuit "part" lies between the node "port" and ground. Its losses
  /// are all causal.
  std::string Deck(const Vector& values, double reference_hz) const;

  /// "a crystal", and "R, L and C in series, with C0 across them".
  std::string name, wiring;
  Rings rings;

 private:
  Network NetworkAt(const Vector& values) const;

  Guess guess_;
  std::vector<std::string> others_;
  Index parameters_ = 0;
  std::shared_ptr<const Netlist> netlist_;
};

}  // namespace spu
