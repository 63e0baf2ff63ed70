#pragma once

#include "fitting/resonator/evidence.h"
#include "fitting/resonator/response_columns.h"
#include "spu/board/allowances.h"

/// The resonances of a sweep or a driven response, from its poles.
namespace spu {

/// The modes of a response within one band. The first is the plainest.
struct BandFit {
  /// With `about_peaks`, the band was cut out about its resonances, so no broad mode is one.
  BandFit(MeasuredResponse response, bool about_peaks, const Allowances& allowances);

  /// Whether a mode is a resonance, and not ripple or a part of the background.
  bool Resonates(size_t mode) const;
  std::vector<ResonatorPeak> Peaks() const;
  /// Whether the first mode is overdamped, and the others hardly count beside it.
  bool IsOverdamped() const;
  /// Of each mode's own peak. One that lies outside the band only stands for its tail.
  std::vector<double> Heights() const;
  TraceMisfit Misfit() const { return {data->layout, fit.residuals, fit.model, fit.noise}; }
  FittedTrace Shown() const;

  std::shared_ptr<const ResponseColumns> data;
  ModalFit fit;

 private:
  std::vector<OtherMode> TryStepped();
  /// Data whose columns have only the part that leaks from the record's ends.
  ResponseColumns OfEnds() const;
  Vector Leaked() const;
  /// Some stacked values as a response, without the drive and the delay.
  ComplexVector Bare(const Vector& values) const;
  ComplexVector OwnPart(size_t mode) const;

  bool about_peaks_;
};

struct ResponseModes {
  /// The band of the plainest resonance, or the whole one if there is none.
  BandFit main;
  /// Those of all bands.
  std::vector<ResonatorPeak> peaks;
  /// Whether some of them are from a fit that failed.
  bool rough = false;
};

/// Fits each of some bands by itself, or without any the whole response. With `may_narrow`, a band
/// that is not explained closes in on its peak.
ResponseModes FindModes(const MeasuredResponse& response, const std::vector<Band>& bands,
                        bool may_narrow, const Allowances& allowances);

/// Gives the evidence those modes, of a response that has so many points.
void TakeModes(const ResponseModes& modes, Index points, ResonatorEvidence& evidence);

/// A trace with each of its values raised to a power.
FittedTrace Raised(FittedTrace trace, double power);

/// Whether a response has too few points for any fit. If so, the evidence gets that as its doubt.
bool IsTooShort(const MeasuredResponse& response, ResonatorEvidence& evidence);

}  // namespace spu
