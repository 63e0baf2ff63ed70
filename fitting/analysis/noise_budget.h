#pragma once

#include <string>
#include <vector>

#include "spu/board/setting.h"
#include "spu/linalg/matrix.h"

namespace spu {

/// Where the noise at a circuit's probes comes from, before it is sampled.
struct NoiseBudget {
  /// The sources, each resistor, each device or library's model, and last the readout's floor.
  std::vector<std::string> contributors;
  /// Probes × contributors: volts rms within the band.
  Matrix rms_v;
  /// Rising, and close together where the spectra bend.
  Vector frequency_hz;
  /// For each probe, frequencies × contributors: one-sided densities in V²/Hz.
  std::vector<Matrix> densities;
  /// Frequencies × pairs of probes, in the order (0, 1), (0, 2), ... (1, 2), ...: their squared
  /// coherence.
  Matrix coherences;
};

/// Without `band`, it runs from a 10,000th of the sample rate to half of it, or for a circuit that
/// has no rate, from 10 Hz to 1 MHz.
NoiseBudget NoiseBudgetOf(const Device& circuit, const Setting& setting = {},
                          std::optional<Band> band = {});

}  // namespace spu
