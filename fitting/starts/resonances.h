#pragma once

#include "fitting/device/circuit_request.h"

/// A sharp resonance gives the likelihood minima that are too narrow for scattered starts to find.
/// Its peak may be its own alias, or may have been taken for a spectral line. These starts try
/// both.
namespace spu {

/// Whether the first has a resonance that lies further than its width from all of the second's.
bool RingsElsewhere(const Device& first, const Device& second, const Setting& setting);

/// In each, one resonance is moved to another frequency that has the same alias.
std::vector<DeviceState> AliasedStarts(const CircuitRequest& request, const DeviceState& state,
                                       const std::vector<SpectralDataset>& datasets);

/// In each, one resonance that is narrow enough is moved on to one of the lines.
std::vector<DeviceState> StartsOnLines(const CircuitRequest& request, const DeviceState& state,
                                       const std::vector<SpectralDataset>& datasets,
                                       const std::vector<SpectralLine>& lines);

}  // namespace spu
