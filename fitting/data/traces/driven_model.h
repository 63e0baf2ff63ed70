#pragma once

#include "fitting/core/dataset.h"
#include "fitting/data/traces/trace_data.h"
#include "spu/tables/sweep.h"

namespace spu {

/// How an instrument is wired to a device, to measure its response.
struct ResponseWiring {
  /// Scattering and impedances are measured by a current into each port. A transfer has one drive.
  FrequencySweep::Quantity quantity = FrequencySweep::Quantity::kTransfer;
  /// For a transfer: the netlist's source or the board's cell.
  std::string drive;
  /// For scattering: the resistance that each port adds to the circuit.
  std::vector<double> reference_ohm;
  /// For each trace: the place's channel that it reads, and the port or drive that it answers.
  struct Path {
    int to = 0, from = 0;
  };
  std::vector<Path> paths;
  bool gain_known = true;

  int Ports(const TracePlace& place) const {
    return quantity == FrequencySweep::Quantity::kTransfer
               ? 1
               : static_cast<int>(place.positions.size());
  }
  /// How often a trace passes through a port's cable.
  int Passes(const Path& path, int port) const {
    if (quantity == FrequencySweep::Quantity::kTransfer) return 1;
    return (path.to == port ? 1 : 0) + (path.from == port ? 1 : 0);
  }

  /// What a trace has whatever the circuit: a port's reflection is −1 where it is shorted.
  double Offset(const Path& path) const {
    return quantity == FrequencySweep::Quantity::kScattering && path.to == path.from ? -1 : 0;
  }
};

/// A recording's cables, which a calibration never quite takes off: each port's delay one way, in
/// seconds, and the logarithm of what it loses. A transfer has one port, at its drive.
constexpr ParameterKey CableKey(int recording, int port) {
  return OwnKey(OwnKind::kCable, recording, port);
}
constexpr ParameterKey CableLossKey(int recording, int port) {
  return OwnKey(OwnKind::kCableLoss, recording, port);
}

/// The keys that the next depends on.
std::vector<ParameterKey> KeysOfResponses(const State& state, const TracePlace& place,
                                          const ResponseWiring& wiring);

/// The traces that a system would give, frequencies × traces, and then their derivatives by each
/// key.
std::vector<ComplexMatrix> ModelResponses(const State& state, const TracePlace& place,
                                          const ResponseWiring& wiring, const Vector& frequency_hz,
                                          const std::vector<ParameterKey>& keys = {});

}  // namespace spu
