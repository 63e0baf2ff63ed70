#pragma once

#include <memory>

#include "fitting/data/traces/driven_model.h"
#include "fitting/data/traces/measured_response.h"

namespace spu {

/// Throws InputError if the response has too few points.
std::unique_ptr<const TraceData> ResponseDataOf(TracePlace place, MeasuredResponse response,
                                                ResponseWiring wiring);

}  // namespace spu
