#pragma once

#include <vector>

#include "spu/circuit/response.h"

namespace spu {

/// A pulse is what one output shows after one chip of one source. Its time counts in chips from
/// that chip's start. It is the Fourier integral of the response over all frequencies, so it holds
/// every alias, and can be had at any time.

/// The frequencies at which that integral needs a response, and their weights. A rule that was made
/// for one response serves all that are like it, and its results then vary smoothly.
class PulseRule {
 public:
  /// A panel of frequencies is split until the last terms of its polynomial add less than a
  /// tolerance of the highest pulse of their output. The error that is left is far smaller: with
  /// the second of these, about a millionth while a pulse lasts. The first is for its faint tail
  /// too, and the third for a start.
  static constexpr double kFine = 2e-5, kWhileItLasts = 1e-3, kRough = 0.1;

  /// With `trapezoid_steps` to a chip, the pulses are those that the trapezoid rule makes.
  PulseRule(Response& response, int trapezoid_steps, double tolerance);

  /// The columns of Response::ChipsAt at the rule's frequencies: the real parts, and then the
  /// imaginary ones. The derivatives include those by the outputs' delays.
  Matrix Waves(Response& response, bool derivatives) const;

  /// The same, with the derivatives in factors. That is far smaller, and one output's derivatives
  /// can then be made at a time.
  ChipWaves<float> FactoredWaves(NodalResponse& response) const;

  /// This times the waves are the pulses at `count` times, a chip apart. An output's delay must be
  /// added to `first`.
  Matrix Weights(double first, Index count) const;

 private:
  struct Panel {
    double low, high;
  };

  /// All the panels' points, in cycles a chip.
  Vector Points() const;
  /// The frequencies and the drive's spectrum at some of those.
  WaveRequest RequestAt(const Response& response, const Vector& cycles) const;
  /// A row for each wave, and a column for each point.
  ComplexMatrix Integrand(Response& response, Panel panel) const;
  void Refine(Response& response, Panel panel, const ComplexMatrix& values, const Vector& allowed);

  int steps_;
  std::vector<Panel> panels_;
};

/// A column for each column of Waves, and a row for each time from 0 on, `per_chip` to a chip, with
/// the outputs' delays less `lead` chips. It ends where the pulses have died away, or after `most`
/// chips.
Matrix WholePulses(Response& response, const PulseRule& rule, int per_chip, double lead,
                   Index most);

}  // namespace spu
