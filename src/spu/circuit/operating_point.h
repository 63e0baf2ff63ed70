#pragma once

#include <map>
#include <vector>

#include "spu/circuit/opaque_device.h"
#include "spu/netlist/network.h"

namespace spu {

/// Where a network rests: the signals at which all its formulas and its equations hold, with no
/// noise. It is found by Newton's method, as in SPICE (Nagel, SPICE2, 1975).
class OperatingPoint {
 public:
  /// `start` may be the Bias of a network like this one, or empty. The network must outlive this.
  /// Throws InputError, naming a node, if there is none.
  OperatingPoint(const Network& network, const std::vector<double>& start);

  /// The controls of all that is not linear, one after the other.
  std::vector<double> Bias() const;

  /// The network with a tangent in the place of each source's formula. After its own elements comes
  /// a current for each port of each opaque device.
  const Network& Tangent() const { return tangent_; }
  /// A source of that network with its formula, and the formula's derivative by each control.
  struct Bend {
    int element = 0;
    Expression formula;
    std::vector<Expression> gains;
    /// Of its controls.
    std::vector<double> at;
    /// Its place among the Devices, or -1.
    int device = -1;
  };
  const std::vector<Bend>& Bends() const { return bends_; }
  const std::vector<OpaqueDevice>& Devices() const { return devices_; }

  std::vector<double> ValuesOf(const std::vector<Control>& controls) const;
  /// A formula of some controls, at rest. Its derivatives by the parameters count how those move
  /// the operating point, by the implicit function theorem.
  Dual At(const Expression& formula, const std::vector<Control>& controls) const;

 private:
  void SetFormula(Bend& bend, Expression formula) const;
  void StartFrom(const std::vector<double>& bias);
  std::vector<double> BiasByNgspice() const;
  void SetTangents();
  void Solve();
  /// These move the controls towards the solution, and return how far off the tangents were there.
  double Advance(Bend& bend) const;
  double AdvanceDevices();
  bool Newton(int most_steps);
  bool Relax();
  void Tie(double siemens);
  [[noreturn]] void RefuseAt(int node, const char* cause) const;
  void FindSensitivities();
  template <typename Column>
  double Read(const Control& control, const Column& unknowns) const;

  const Network& network_;
  Network tangent_;
  std::vector<Bend> bends_;
  std::vector<OpaqueDevice> devices_;
  /// The elements that follow these lead a leak to ground, and then tie each node to a voltage.
  size_t first_leak_ = 0;
  std::vector<int> leaking_;
  /// For each element, the unknown that is its current, or -1.
  std::vector<int> branches_;
  Vector unknowns_;
  int restless_node_ = 0, steps_left_ = 0;
  /// The unknowns' derivatives, with a column for each of these parameters.
  std::vector<ParameterKey> keys_;
  Matrix sensitivities_;
};

}  // namespace spu
