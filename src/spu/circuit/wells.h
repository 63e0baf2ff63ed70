#pragma once

#include "spu/circuit/model.h"

/// Resistors and two-terminal elements that bend have a potential, which is the integral of their
/// currents over their voltages (Millar, Some general theorems for non-linear systems possessing
/// resistance, 1951). With capacitors alone to store energy, a circuit runs down that potential.
namespace spu {

struct Well {
  /// Of each output.
  Vector volts;
  /// The potential above that of the deepest well, and the lowest barrier out of this one, in
  /// watts.
  double height = 0, barrier = 0;
};

struct Wells {
  /// The deepest first.
  std::vector<Well> wells;
  /// Whether there are more than these.
  bool more = false;
  /// The noise's temperature kT in the same watts, if the states follow Boltzmann's law; or else 0.
  double heat = 0;
  /// The elements that bend.
  std::vector<std::string> elements;
};

constexpr int kMostBendsForWells = 16;

/// Nothing unless the model has such a potential, with more than one well.
std::optional<Wells> FindWells(const Model& model);

}  // namespace spu
