#pragma once

#include <memory>

#include "fitting/data/traces/measurement.h"
#include "fitting/data/traces/trace_data.h"
#include "fitting/device/fit_options.h"

/// Where on a device a recording was taken.
namespace spu {

/// The file's channel for each of the device's that it shows. Throws InputError if they do not pair
/// up.
std::vector<int> ChannelsFor(const Measurement& measurement, const Device& device);

/// The source of a circuit that a measurement's recorded drive was on, and the probes that it
/// shows.
std::pair<std::string, std::vector<int>> DrivenPlace(const Measurement& measurement,
                                                     const Device& circuit);

/// Null for a recording of noise. Throws InputError, naming the file, if it does not suit the
/// device. `number` tells it from the fit's other recordings.
std::unique_ptr<const TraceData> TraceDataOf(const Measurement& measurement, const Device& device,
                                             const FitOptions& options, int number);

}  // namespace spu
