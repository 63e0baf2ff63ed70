#pragma once

#include <optional>
#include <vector>

#include "fitting/likelihood/estimator.h"
#include "fitting/likelihood/views.h"

/// How far a view's measured spectra Ŝ are from a model's S. `spectra` is the packed model, and
/// then its derivatives. A term's variables are those parameters, and then each channel's floor.
/// There is no term where S is not positive definite.
namespace spu {

/// The Whittle likelihood: weight · Σ over bins of tr(S⁻¹ Ŝ) − log det(S⁻¹ Ŝ) − n, which is half
/// the deviance. Its residuals are S^(−1/2) Ŝ S^(−1/2) − I, packed.
std::optional<Term> Whittle(const View& view, const std::vector<Matrix>& spectra,
                            bool with_derivatives);

/// Least squares on the matrix logarithm of Ŝ^(−1/2) S Ŝ^(−1/2), over some dozens of bands. The
/// likelihood punishes a model that is too low without bound, and hardly one that is too high, so
/// from afar it leads to broad, wrong peaks. This treats both alike. Its derivatives by the floors
/// are by their logarithms.
std::optional<Term> LogDistance(const View& view, const std::vector<Matrix>& spectra,
                                const Vector& floors, bool with_derivatives);

}  // namespace spu
