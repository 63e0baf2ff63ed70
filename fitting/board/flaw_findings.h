#pragma once

#include "fitting/lock/locked_run.h"

namespace spu {

/// What a locked fit tells its user of the bench, in an engineer's terms.

/// How the run was locked on to, which captures were not, and which cells' lags are too close.
/// Gives the device the taps and the lags that were found.
void ReportLock(const LockedRun& run, const Device& declared, Device& device, FitRecord& record);

/// One finding for each kind of flaw that the record lists.
void ReportFlaws(const Device& device, bool one_clock, FitRecord& record);

}  // namespace spu
