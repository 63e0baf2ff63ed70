#pragma once

#include "spu/netlist/network.h"

/// A state space and ngspice's transients have no functions of s, so each is built of resistors,
/// capacitors, inductors and controlled currents. A ratio of polynomials comes out exactly.
namespace spu {

/// Where a delay and a fractional power are to hold.
struct FilterBand {
  double low_hz = 0, high_hz = 0;
};
/// The band that samples at a rate see, aliases included. Without a rate it is 1 Hz to 100 MHz.
FilterBand FilterBandOf(double sample_rate_hz);

/// Within the band, each delay and each power is right to about this share.
constexpr double kFilterError = 1e-3;

/// The network with such a filter for each control's transfer, and for each laplace() of a formula.
/// The filter's elements have the name of the one that they serve. Throws InputError, naming that
/// element, for a function that no circuit has, as one of the frequency's size is.
Network WithFilters(Network network, FilterBand band);

}  // namespace spu
