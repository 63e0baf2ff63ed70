#pragma once

#include "fitting/data/traces/measured_response.h"
#include "fitting/resonator/modal_search.h"

namespace spu {

/// H = e^(−jω delay) · (Σ over modes of (a + b s) / (s² + s / Q + 1) + a complex polynomial), with
/// s = jf / resonance. The polynomial is the leakage beside the resonator, and the tails of modes
/// outside the band.
///
/// Of a sweep with no phase, the square of the size is fitted. That is a like sum, with the squared
/// size of each mode's denominator in it, and real weights.
class ResponseColumns : public ModalData {
 public:
  explicit ResponseColumns(MeasuredResponse measured);

  Matrix ModeColumns(const Mode& mode, double delay_s) const override;
  Matrix BackgroundColumns(int terms, double delay_s) const override;
  Vector NoiseGain(const Vector& model) const override { return response.NoiseGain(model); }
  /// At each scale, where the residuals move fastest round their circle. Broad modes are tried on a
  /// grid.
  std::vector<Mode> Candidates(const Vector& residuals, double delay_s) const override;

  /// What multiplies H in the data.
  ComplexVector Driven(double delay_s) const;
  /// The same columns at other frequencies of a sweep, for a drive of 1.
  ResponseColumns At(const Vector& frequency_hz) const;

  MeasuredResponse response;
  /// Whether the drive steps or bends just at its samples, as that of a DAC on the ADC's clock
  /// does. The response then has the poles of the sampled modes, and their aliases with them.
  bool stepped = false;

 private:
  Matrix Real(const ComplexMatrix& columns) const;

  double centre_hz_ = 0, reach_hz_ = 0, pivot_hz_ = 0;
};

}  // namespace spu
