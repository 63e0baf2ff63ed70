#pragma once

#include "spu/apps/linear_algebra.h"
#include "spu/apps/sampling.h"
#include "spu/report/page.h"

/// What is said of the applications' answers.
namespace spu {

/// `hardware` is the computer's description.
Page InversionPage(const Matrix& matrix, const Inversion& inversion, const std::string& hardware);

/// Whether the hardware holds the matrix, and if not, which entries are to blame and what to do.
std::string FidelityVerdict(const Fidelity& fidelity);

/// That `what` is swamped, and what would mend it; "" if nothing is.
std::string ResolutionVerdict(const Resolution& resolution, const std::string& what);

/// How far a program's samples are from Gaussian.
std::string GaussianVerdict(const SampleResult& sampling);

}  // namespace spu
