#pragma once

#include <vector>

#include "spu/netlist/network.h"

namespace spu {

/// A real coil or capacitor as a few ideal parts. Its pins are the nodes 0 and 1, and the other
/// nodes are its own.
///
/// A constant loss angle δ makes an impedance or an admittance go as s^(1 − 2δ/π). To first order
/// in δ, that is a sum of Debye relaxations of equal strength whose frequencies are evenly spaced
/// on a logarithmic scale (Jonscher, Dielectric Relaxation in Solids, 1983).
struct LossyPart {
  struct Losses {
    Dual series_ohm, loss_angle, parallel_f;
    /// The band in which the angle holds to a few percent. The part has its stated value in the
    /// middle.
    double low_hz = 0, high_hz = 0;
  };
  struct Branch {
    Element::Kind kind = Element::Kind::kResistor;
    int from = 0, to = 1;
    Dual value;
  };

  LossyPart(Element::Kind kind, const Dual& value, const Losses& losses);

  /// The coil or the capacitor itself, and what comes with it.
  Branch own;
  std::vector<Branch> others;
  int nodes = 2;
};

/// Gives an element of a network those losses. Their resistors make thermal noise.
void AddLosses(int element, const LossyPart::Losses& losses, Network& network);

}  // namespace spu
