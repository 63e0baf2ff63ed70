#pragma once

#include <span>
#include <vector>

#include "spu/linalg/matrix.h"
#include "spu/netlist/network.h"

namespace spu {

/// A transistor, or any other semiconductor whose equations only ngspice has. Copies of it are
/// pinned at the points of a grid of voltages, where ngspice gives their currents, conductances,
/// capacitances and noise. Between the points it is a polynomial, so it can be treated as any
/// formula is. ngspice is asked of each point once.
class OpaqueDevice {
 public:
  /// The part must outlive this.
  OpaqueDevice(const Semiconductor& part, double celsius);

  /// The voltage of each of its nodes against the base or the gate. A current flows into the
  /// control's `plus` and out of its `minus`.
  const std::vector<Control>& Ports() const { return ports_; }
  const Semiconductor& Part() const { return *part_; }
  const std::string& Name() const { return part_->name; }

  /// Makes the polynomials hold at these voltages, and returns whether they have changed.
  bool MoveTo(std::span<const double> volts);
  /// From here on, they carry their derivatives by the model's numbers, as at these voltages.
  void FollowParameters(std::span<const double> volts);
  /// Formulas of the ports' voltages.
  Expression Current(Index port) const;
  Expression Charge(Index port) const;
  /// What has the small-signal conductances for its slopes. It is not quite the current where
  /// ngspice holds a resistance still that follows the bias.
  Expression SmallCurrent(Index port) const;

  /// Independent sources of noise, each of which drives all ports, in these shares.
  struct SharedNoise {
    Vector shares;
    Noise noise;
  };
  std::vector<SharedNoise> Noises() const;

  /// The ports' currents as ngspice has them, with a column for each column of voltages.
  Matrix ExactCurrents(const Matrix& volts) const;

 private:
  /// The blocks of what ngspice tells of one point. All but the currents are square.
  enum Block { kConductances, kCapacitances, kWhite, kFlicker, kCurrents };

  Index Count() const { return std::ssize(ports_); }
  Index Row(Block block, Index i, Index k = 0) const { return (block * Count() + k) * Count() + i; }
  /// A column for each point, which has a device of its own and a column of voltages.
  Matrix Ask(const std::vector<const Semiconductor*>& parts, const Matrix& volts) const;
  Expression Offset(Index port) const;
  Expression Centre(Index row) const;
  Expression Integral(Block block, Index port) const;

  const Semiconductor* part_;
  double celsius_;
  std::vector<Control> ports_;
  Vector centre_;
  /// What it does at the centre, and the first and second derivatives of that by each voltage.
  Vector values_;
  Matrix first_, second_;
  /// The numbers of its model that carry derivatives, and the values' derivatives by each.
  std::vector<Dual> numbers_;
  Matrix by_numbers_;
};

}  // namespace spu
