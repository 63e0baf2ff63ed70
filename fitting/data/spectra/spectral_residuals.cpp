#include "fitting/data/spectra/spectral_residuals.h"

#include "fitting/core/findings.h"
#include "fitting/data/spectra/model_spectra.h"
#include "spu/base/units.h"

namespace spu {
namespace {

std::string CauseIn(const System& system, const SpectralDataset& dataset, const WorstBand& band) {
  constexpr double kBroadRatio = 1.5;
  constexpr Index kBinsOfLine = 2;
  const Band where = dataset.BandOf(band.first, band.count);
  if (dataset.bins[band.first] == 1 && band.count <= kBinsOfLine && band.ratio > 1)
    return "drift or hum";
  const bool broad = where.high_hz > kBroadRatio * where.low_hz && band.count > kBinsOfLine;
  return broad && !system.causes.of_broad_band.empty() ? system.causes.of_broad_band
                                                       : LikelyCause(band.count, band.ratio);
}

/// The part that joins the two channels whose cross spectrum is most off.
std::string WorstLink(const System& system, const SpectralDataset& dataset, const Matrix& model) {
  const Index n = dataset.Size();
  const Eigen::ArrayXXd error = (dataset.measured - model).array().square();
  double most = -1;
  std::string worst;
  for (Index i = 0; i < n; ++i) {
    for (Index j = i + 1; j < n; ++j) {
      const std::string part =
          system.PartBetween(dataset.setting, dataset.channels[i], dataset.channels[j]);
      const double off = ((error.row(i * n + j) + error.row(j * n + i)) /
                          (model.row(dataset.Row(i)).array() * model.row(dataset.Row(j)).array()))
                             .mean();
      if (part.empty() || off <= most) continue;
      most = off;
      worst = part;
    }
  }
  return worst;
}

}  // namespace

std::string LikelyCause(Index bins, double ratio) {
  if (ratio < 1) return "a notch, or a loss that the model lacks";
  return bins <= 2 ? "a spur" : "a stray resonance";
}

Residuals::Symptom SymptomOf(const SpectrumTest& test, const Band& where, std::string cause) {
  // The two ends of a narrow band need more digits to differ.
  const int digits = where.high_hz > 1.1 * where.low_hz ? 3 : 5;
  const double off = test.band.ratio - 1;
  return {{finding::kMisfit, "",
           fmt::format("the spectrum is {} {} the model from {} to {}",
                       FormatPercent(std::abs(off)), off > 0 ? "above" : "below",
                       FormatSi(where.low_hz, "Hz", digits), FormatSi(where.high_hz, "Hz", digits)),
           std::move(cause), where, off},
          test.p_value,
          test.excess};
}

Residuals SpectralDataset::Check(const State& state, const Term& term) const {
  const System& system = *state.system;
  const Matrix model = ModelSpectra(state, *this)[0];
  // A fitted value takes up a smooth pattern, which is worth more than one of the correlated bins.
  Residuals residuals{.capture = capture,
                      .whole = SquareSum(term.residuals, scatter, Size()),
                      .per_unknown = 2 * scatter.sum() / scatter[0] - 1};
  for (Index i = 0; i < Size(); ++i) {
    const SpectrumTest test(measured.row(Row(i)).cwiseQuotient(model.row(Row(i))), scatter,
                            scatter_known);
    residuals.channels.push_back(
        {test.squares, SymptomOf(test, BandOf(test.band.first, test.band.count),
                                 CauseIn(system, *this, test.band))});
    residuals.channels.back().symptom.finding.part = system.instruments.names[channels[i]];
  }
  if (Size() == 1) return residuals;
  residuals.between = {finding::kMisfit,
                       WorstLink(system, *this, model),
                       fmt::format("the cross spectra are {} off the model",
                                   FormatPercent(residuals.whole.Excess())),
                       system.causes.of_cross_spectra,
                       BandOf(0, std::ssize(bins)),
                       residuals.whole.Excess()};
  return residuals;
}

}  // namespace spu
