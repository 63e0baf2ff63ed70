#pragma once

#include <functional>
#include <string>
#include <vector>

#include "spu/linalg/matrix.h"
#include "spu/netlist/network.h"

/// What any network does to small signals about its operating point. That is a plain network, which
/// the fits, the engine and the compiler all work on.
namespace spu {

class Netlist;

/// What an element does beyond its tangent.
struct Curve {
  std::string name;
  /// It is a current between these, unless `element` is one that has a voltage of its own.
  Terminal from, to;
  int element = -1;
  bool is_charge = false;
  std::vector<Control> controls;
  /// How far it departs from its tangent, for each column of its controls' distances from rest.
  std::function<Vector(const Matrix&)> departure;
  /// Its current, its voltage or its charge, and its controls at rest. A transistor has no formula,
  /// and nor has a capacitance or an inductance that follows a signal.
  std::optional<Expression> formula;
  std::vector<double> at;
};

/// The controls of a curve by which its slope is not constant.
std::vector<int> BentControls(const Curve& curve);

/// A current of noise, as in Noise but with a number for its power.
struct NoiseAtRest {
  std::string name;
  Terminal from, to;
  Dual power;
  double slope = 0;
};

struct SmallSignal {
  /// Its first elements are those of the network that it is made of. Its constant sources give the
  /// operating point.
  Network network;
  std::vector<NoiseAtRest> noises;
  std::vector<Curve> curves;
};

/// Whether a network is more than numbers and the noise of resistors, so that it needs this.
bool NeedsLinearizing(const Network& network);

/// `drawn` gains the nodes through which noise reaches its transistors. If it is an expansion of a
/// netlist, that netlist's own operating point is where the search starts. Throws InputError,
/// naming a node, if there is no operating point.
SmallSignal Linearize(Network& drawn, const Netlist* netlist);

}  // namespace spu
