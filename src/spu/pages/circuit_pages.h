#pragma once

#include "fitting/analysis/noise_budget.h"
#include "fitting/device/fit_options.h"
#include "spu/report/page.h"

namespace spu {

/// The fit of a circuit. `source` names the data, and `setting` is that of its first capture.
Page CircuitFitPage(const BoardFit& fit, const std::string& source, const Setting& setting = {},
                    bool simulated = false);

/// A circuit's values, and the spectra, coherence and noise budget that it predicts.
Page DevicePage(const Device& circuit, const Setting& setting = {});

PageSection ContributorSection(const Device& circuit, const NoiseBudget& budget);

}  // namespace spu
