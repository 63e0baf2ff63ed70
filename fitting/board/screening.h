#pragma once

#include <vector>

#include "fitting/likelihood/views.h"

/// Checks of the samples that need no fitted model.
namespace spu {

struct Screened {
  std::vector<View> views;
  std::vector<Finding> findings;
  /// Of each channel, in volts.
  std::vector<double> offsets;
};

/// Takes a run's spectra, and splits them into the views that a fit can use. Reports clipping,
/// drift, silent channels, crosstalk, repeating noise, and what had to be left out.
Screened ScreenRun(const Run& run, const Device& device, const std::vector<Band>& excluded,
                   Detail detail, int threads);

}  // namespace spu
