#pragma once

#include "fitting/resonator/circuit_search.h"
#include "fitting/resonator/response_modes.h"

/// How a sweep's ports see what they measure, and the Qs that follow from that.
namespace spu {

struct SweptPorts {
  /// If the trace is not said to be anything, the transmission of an analyser may be a notch.
  Coupling coupling = Coupling::kUnstated;
  bool may_be_notch = false;
  /// Whether its Q is the part's own, and not the loaded one.
  bool one_port = false;
  /// Its kind is a shape unless the trace gives a part's impedance.
  Fixture fixture{Fixture::Kind::kShape};

  /// From the sweep's traces, and from what the user has stated. Throws InputError if those
  /// disagree.
  SweptPorts(const FrequencySweep& sweep, int channel, Coupling stated);
};

/// Gives the evidence the loaded Q, and the unloaded and the coupling Q if a way to the first is
/// given.
void AddQualities(const SweptPorts& ports, const Formula& loaded, const Formula& unloaded,
                  ResonatorEvidence& evidence);

/// The same from the circle that a band's main mode draws in the complex plane.
void AddQualities(const SweptPorts& ports, const BandFit& band, const Allowances& allowances,
                  ResonatorEvidence& evidence);

}  // namespace spu
