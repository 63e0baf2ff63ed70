#pragma once

#include "fitting/core/dataset.h"
#include "fitting/data/spectra/lines.h"
#include "spu/system/system.h"

/// A sharp resonance looks like a spectral line. These tell a system's own from foreign ones.
namespace spu {

/// A pair of poles that makes a peak.
struct Ringing {
  double hz = 0;
  /// Between its half-power points.
  double width_hz = 0;
};

/// A circuit that is too large to be worth the time, has none.
std::vector<Ringing> ResonancesOf(const State& state, const Setting& setting);
/// The frequency at which a dataset shows another.
double SeenAt(double hz, const System& system, const SpectralDataset& dataset);
/// Those of a dataset's setting, at the frequencies where it shows them.
std::vector<Ringing> ResonancesSeen(const State& state, const SpectralDataset& dataset);

/// A filter's narrow band has no skirts either, so a rough fit must see what may be one.
std::vector<Line> WithoutWanderingSpurs(std::vector<Line> lines);

/// Drops the lines that are only the model's own narrow resonances. `model` is its spectra at the
/// frequencies at which the lines were found.
void KeepOnlyForeign(std::vector<Line>& lines, const Vector& frequency_hz, const Matrix& model,
                     const std::vector<Ringing>& resonances, double scatter);

/// The same for a waveform. `finest` is the dataset in which the lines were found.
void KeepOnlyForeign(std::vector<Line>& lines, const State& state, const SpectralDataset& finest);

/// Drops the lines that may be a resonance of a system that is so far known only by its design.
void KeepOnlyFarFromResonances(std::vector<Line>& lines, const State& nominal,
                               const SpectralDataset& finest);

}  // namespace spu
