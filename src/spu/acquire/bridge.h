#pragma once

#include <memory>

#include "spu/acquire/backend.h"

namespace spu {

/// A lab's board behind its own program, which is run as `program REQUEST.json OUTPUT.npy`, without
/// a shell, once for each capture. `device` gives the rate, the ADC and the settings that exist.
std::unique_ptr<Backend> MakeBridge(const Device& device, const std::string& program,
                                    double timeout_s = 600);

/// Given a request and a sink, gives the sink that capture: codes as int16, or volts.
using BoardFunction = std::function<void(const CaptureRequest&, const SampleSink&)>;

/// A board behind a function. Its captures are checked as the bridge's are.
std::unique_ptr<Backend> MakeFunctionBackend(const Device& device, BoardFunction board,
                                             std::string description);

}  // namespace spu
