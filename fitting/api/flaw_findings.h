#pragma once

#include "fitting/core/fit.h"
#include "fitting/lock/locked_run.h"

namespace spu {

/// What a fit tells its user of the bench, in an engineer's terms.

/// How the run was locked on to, which captures were not, and which cells' lags are too close.
/// Gives the device the taps and the lags that were found.
void ReportLock(const LockedRun& run, const Device& declared, Device& device, FitRecord& record);

/// One finding for each kind of flaw that the data show. The record has their estimates. A delay
/// that all channels share means something only under `one_clock`.
void ReportFlaws(const FitResult& fit, const Device& device, bool one_clock, FitRecord& record);

/// The findings of the spurs and the 1/f noise that a locked fit has given a device.
void ReportPickup(const Device& device, FitRecord& record);

}  // namespace spu
