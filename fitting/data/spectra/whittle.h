#pragma once

#include "fitting/data/spectra/spectral_dataset.h"

/// How far a dataset's measured spectra Ŝ are from a model's S. `spectra` is the packed model, and
/// then its derivatives. There is no term where S is not positive definite.
namespace spu {

/// The Whittle likelihood (Arkiv för Matematik 2, 423, 1953): weight · Σ over bins of
/// tr(S⁻¹ Ŝ) − log det(S⁻¹ Ŝ) − n, which is half the deviance. Its residuals are
/// S^(−1/2) Ŝ S^(−1/2) − I, packed.
std::optional<Term> Whittle(const SpectralDataset& dataset, const std::vector<Matrix>& spectra,
                            bool in_bands = false);

/// Least squares on the matrix logarithm of Ŝ^(−1/2) S Ŝ^(−1/2), over some dozens of bands. The
/// likelihood punishes a model that is too low without bound, and hardly one that is too high, so
/// from afar it leads to broad, wrong peaks. This treats both alike.
std::optional<Term> LogDistance(const SpectralDataset& dataset, const std::vector<Matrix>& spectra);

}  // namespace spu
