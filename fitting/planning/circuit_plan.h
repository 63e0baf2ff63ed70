#pragma once

#include "fitting/device/circuit_request.h"

/// Plans for users' circuits, and what they would tell.
namespace spu {

/// What captures of a circuit would show, if its values were nominal.
class CircuitForecast {
 public:
  /// A channel that states no floor gets one 60 dB below the loudest channel in `setting`.
  CircuitForecast(CircuitRequest request, const Setting& setting);

  const CircuitRequest& Request() const { return request_; }
  const DeviceState& State() const { return state_; }
  /// A dataset for each capture that is long enough, with a segment of at most `most_segment`.
  std::vector<SpectralDataset> DatasetsOf(const std::vector<PlannedCapture>& captures,
                                          int most_segment) const;
  /// Of the request's free values, as a problem of planned datasets would leave them.
  std::vector<Estimate> SigmasOf(Problem& problem) const;

 private:
  CircuitRequest request_;
  DeviceState state_;
};

/// What a fit of noise would be asked, if these values were known to be the netlist's.
CircuitRequest RequestWithKnown(const Device& circuit, const std::vector<std::string>& known);

/// ExpectedSigmas, for a circuit.
std::vector<Estimate> CircuitSigmas(const Device& circuit, const Plan& plan,
                                    const std::vector<std::string>& known, int threads);

}  // namespace spu
