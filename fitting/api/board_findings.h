#pragma once

#include "fitting/core/fit.h"
#include "fitting/data/spectra/spectral_dataset.h"
#include "fitting/device/device_problem.h"
#include "spu/board/device.h"

/// What a board's fit tells its user, beyond the tests of its samples and its residuals.
namespace spu {

/// Whether a board has white noise, and the FPGA's chips would cure most of the misfit of its
/// spectra. `plain` is a rough fit with no flaws.
bool ColourCures(const FitResult& fit, const DeviceState& plain,
                 const std::vector<SpectralDataset>& spectra);
constexpr const char* kColourCause = "coloured noise: give the device a noise_source";

/// Gives causes to findings that come from the residuals, and so know only their shape. `others`
/// are those of the samples themselves.
void ExplainMisfit(bool coloured, std::vector<Finding>& findings, std::vector<Finding>& others);

/// At a locked fit's precision every real board misfits a little, so a misfit fails it only by what
/// it does: to the responses, from which all answers follow, or as tested here, to the values.
void CheckMisfitOfValues(const Device& fitted, FitRecord& record);

/// A wrong rate cannot spoil a fit: it scales every resonance and every damping rate alike.
void CheckRate(const Device& fitted, const Device& nominal, FitRecord& record);

}  // namespace spu
