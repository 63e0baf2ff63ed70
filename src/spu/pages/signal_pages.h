#pragma once

#include "fitting/resonator/resonator_fit.h"
#include "spu/apps/linear_algebra.h"
#include "spu/report/page.h"
#include "spu/signal/welch.h"
#include "spu/tables/recording.h"

namespace spu {

Page SpectraPage(const Spectra& spectra, const std::vector<Channel>& channels,
                 const std::string& source);
Page ResonatorPage(const ResonatorFit& fit, const std::string& source);
/// `hardware` is the computer's description.
Page InversionPage(const Matrix& matrix, const Inversion& inversion, const std::string& hardware);

/// Whether the hardware holds the matrix, and if not, which entries are to blame and what to do.
std::string FidelityVerdict(const Fidelity& fidelity);

}  // namespace spu
