#pragma once

#include "fitting/circuit/request.h"

/// A sharp resonance gives the likelihood minima that are too narrow for scattered starts to find.
/// Its peak may be its own alias, or may have been taken for a spectral line. These starts try
/// both.
namespace spu {

struct Resonance {
  double hz = 0;
  /// Between its half-power points.
  double width_hz = 0;
};

/// Those of a view's setting, at the frequencies where the view shows them. A circuit that is not
/// linear, or that is too large to be worth the time, has none.
std::vector<Resonance> ResonancesSeen(const Device& device, const View& view);

/// Whether the first has a resonance that lies further than its width from all of the second's.
bool RingsElsewhere(const Device& first, const Device& second, const Setting& setting);

/// In each, one resonance is moved to another frequency that has the same alias.
std::vector<DeviceState> AliasedStarts(const CircuitRequest& request, const DeviceState& state,
                                       const std::vector<View>& views);

/// In each, one resonance that is narrow enough is moved on to one of the lines.
std::vector<DeviceState> StartsOnLines(const CircuitRequest& request, const DeviceState& state,
                                       const std::vector<View>& views,
                                       const std::vector<SpectralLine>& lines);

}  // namespace spu
