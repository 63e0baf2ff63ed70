#pragma once

#include <string>
#include <vector>

#include "spu/linalg/matrix.h"

namespace spu {

/// Complex values against frequency, as a network analyser, an impedance meter or a simulator's AC
/// analysis gives them. A signal that lags has a negative phase.
struct FrequencySweep {
  enum class Quantity {
    /// An output over an input.
    kTransfer,
    /// In ohms.
    kImpedance,
    /// The wave that leaves the port `to`, over the one that enters the port `from`.
    kScattering,
  };
  struct Trace {
    std::string name;
    Quantity quantity = Quantity::kTransfer;
    ComplexVector values;
    /// Ports count from 0, so S21 has `to` = 1 and `from` = 0.
    int to = 0, from = 0;
    /// If not, the values are sizes.
    bool has_phase = true;
  };

  /// Never falling.
  Vector frequency_hz;
  std::vector<Trace> traces;
  /// For each port; empty if no trace is of scattering.
  std::vector<double> reference_ohm;

  /// Throws InputError unless it has a finite value of each trace at each frequency, and a
  /// positive reference for each port that a trace names.
  void Validate() const;
  /// Puts the points in the order of rising frequency.
  void Sort();
};

}  // namespace spu
