#pragma once

#include "fitting/data/traces/free_decay.h"
#include "fitting/resonator/modal_search.h"

namespace spu {

/// A ring-down, sample by sample. A mode's two columns are the voltage of a tank that starts with a
/// unit of voltage, or of current.
class DecayColumns : public ModalData {
 public:
  explicit DecayColumns(const FreeDecay& decay);

  Matrix ModeColumns(const Mode& mode, double delay_s) const override;
  Matrix BackgroundColumns(int terms, double delay_s) const override;
  std::vector<Mode> Candidates(const Vector& residuals, double delay_s) const override;

 private:
  double rate_hz_;
};

/// A long ring-down as lock-in amplifiers would read it, one at each of some carriers: a complex
/// amplitude for each block of samples. That keeps all that the samples tell of the modes near
/// those frequencies. Each block has its mean taken off, so there is no background. The modes'
/// amplitudes are those of DecayColumns.
class EnvelopeColumns : public ModalData {
 public:
  /// The carriers are in cycles a sample.
  EnvelopeColumns(const Vector& volts, double rate_hz, Index block, std::vector<double> carriers);

  Matrix ModeColumns(const Mode& mode, double delay_s) const override;
  Matrix BackgroundColumns(int terms, double delay_s) const override;
  std::vector<Mode> Candidates(const Vector& residuals, double delay_s) const override;

 private:
  /// From the sums of each block against `waves_`, with a row for each block.
  Vector Turned(const Matrix& sums) const;

  double rate_hz_;
  std::vector<double> carriers_;
  /// The samples of a block × the real and the imaginary part of each carrier.
  Matrix waves_;
  /// Blocks × carriers: the phase at which each block starts.
  ComplexMatrix turns_;
};

}  // namespace spu
