#pragma once

#include <optional>
#include <string>
#include <vector>

#include "fitting/core/curves.h"
#include "fitting/data/traces/residual_noise.h"
#include "spu/board/fit_record.h"
#include "spu/tables/sweep.h"

namespace spu {

/// Whether some frequencies span so little that a cable's delay is hardly more than a constant
/// phase.
inline bool IsNarrow(const Vector& frequency_hz) {
  return 3 * frequency_hz.maxCoeff() < 5 * frequency_hz.minCoeff();
}

/// A frequency response H, from a sweep or from a recorded drive. Each of its values is
/// drive · H + leak · T + noise.
///
/// T is the transform of what rings on at the two ends of a record. It has the poles of H, so with
/// it the equation is exact for a drive of any waveform, and no window is needed. System
/// identification calls it the transient term.
struct MeasuredResponse {
  Vector frequency_hz, drive;
  /// Empty for a sweep.
  ComplexVector leak;
  /// Points × traces. The squared coherence with the drive is empty for a sweep.
  ComplexMatrix values;
  Matrix coherence;
  /// Of the samples; 0 for a sweep.
  double sample_rate_hz = 0;

  /// If not, the values are sizes.
  bool has_phase = true;

  TraceLayout Layout() const { return {values.rows(), values.cols(), has_phase, true}; }
  Band Seen() const { return {frequency_hz.minCoeff(), frequency_hz.maxCoeff()}; }
  /// What the instrument gives of a model's traces, stacked as the layout says, and of a small
  /// change of them.
  Vector Observed(const ComplexMatrix& traces) const;
  Vector ObservedChange(const ComplexMatrix& traces, const ComplexMatrix& change) const;

  MeasuredResponse Points(const std::vector<int>& kept) const;
  /// Throws InputError if that leaves no point.
  MeasuredResponse Within(const std::optional<Band>& band, const std::vector<Band>& excluded) const;
  /// What the residuals of a model grow with. The noise of a recorded drive's own channel passes
  /// through H, whatever the drive's size is there.
  Vector NoiseGain(const Vector& model) const;

  /// For reports. `model` is stacked as the layout says, and `leaked` is the part of it that is
  /// T's.
  FittedTrace Shown(Index trace, const Vector& model, const Vector& leaked,
                    const ResidualNoise& noise) const;
};

/// Few enough of a sweep's points to search on. Half of them are spread evenly, and half lie where
/// its first trace moves.
MeasuredResponse Thinned(const MeasuredResponse& sweep);

/// What is said of a sweep in which a signal that lags has a positive phase.
Finding OtherSignOfPhase(const std::string& part);

/// Some of a sweep's traces, by their numbers.
MeasuredResponse ResponseOfSweep(const FrequencySweep& sweep, const std::vector<int>& traces);

/// `samples` has the drive in its first row, and an output in each of the others. Frequencies at
/// which the drive has only noise are left out, so a drive that is one tone leaves few points.
MeasuredResponse ResponseToDrive(const Matrix& samples, double sample_rate_hz);

}  // namespace spu
