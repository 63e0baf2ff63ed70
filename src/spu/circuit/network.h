#pragma once

#include <vector>

#include "spu/circuit/circuit.h"
#include "spu/linalg/matrix.h"

namespace spu {

/// Where an element is attached: to a node, or to its inverse through an ideal transformer.
struct Terminal {
  static constexpr int kGround = -1;
  int node = kGround;
  int sign = 1;

  auto operator<=>(const Terminal&) const = default;
};

struct Element {
  Part::Kind kind = Part::Kind::kResistor;  ///< A resistor, a capacitor or an inductor.
  Terminal from, to;
  double value = 0;
  Parameter source;
};

/// The magnetic coupling of two inductors, by their indices in Network::elements.
struct Mutual {
  int first = 0;
  int second = 0;
  double k = 0;
  Parameter source;
};

/// An instance of a user's subcircuit, which only ngspice can look into.
struct OpaquePart {
  Part part;
  std::vector<Terminal> terminals;
};

/// A circuit flattened to its elements, without those through which no current can flow.
/// The first nodes are the ports, in their order.
struct Network {
  int nodes = 0;
  int ports = 0;
  std::vector<Element> elements;
  std::vector<Mutual> mutuals;
  std::vector<OpaquePart> opaque;
};

Network Flatten(const Circuit& circuit);

/// The admittance between nodes is s · capacitance + conductance + inverse_inductance / s.
struct NodalMatrices {
  Matrix capacitance;
  Matrix conductance;
  Matrix inverse_inductance;
};

/// Throws InputError, by name, if the device has a user's subcircuit.
void RequireNative(const Device& device);

/// Throws InputError if the network has a user's subcircuit.
NodalMatrices Stamp(const Network& network);

/// The derivative of Stamp with respect to the logarithm of a parameter.
NodalMatrices StampDerivative(const Network& network, const Parameter& parameter);

/// Port voltages per ampere into each port, by nodal analysis.
ComplexMatrix Impedance(const Circuit& circuit, double frequency_hz);

}  // namespace spu
