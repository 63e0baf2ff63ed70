#pragma once

#include "spu/board/run.h"

/// Which gate a bench has shows only at a level between 0 and 1. A plan ends with two short
/// captures at such levels. A fit leaves them aside, and then holds them against what each gate
/// would give.
namespace spu {

/// Those captures, with so many samples in all; none if the device has no such levels. A circuit's
/// controls stay as in `rest`.
std::vector<PlannedCapture> GateCaptures(const Device& device, const Setting& rest,
                                         int64_t samples);

/// The runs with their gated captures left out, wherever those are only a small part of a run.
std::vector<Run> WithoutGateCaptures(std::vector<Run> runs, const Device& device);

/// Gives a fitted device the gate that the gated captures show, and its record a finding of that.
/// `fitted_runs` are the runs as the fit had them.
void MeasureGate(const std::vector<Run>& runs, const std::vector<Run>& fitted_runs, Device& fitted);

}  // namespace spu
