#pragma once

#include <memory>

#include "spu/acquire/backend.h"

namespace spu {

struct BridgeOptions {
  /// They go ahead of any of ours, and are written to no file.
  std::vector<std::string> arguments;
  /// Whether the program is started only once, and then given a line of JSON for each capture.
  bool keep_open = false;
  /// For one capture.
  double timeout_s = 600;
};

/// A lab's board behind its own program, which is run as `program REQUEST.json OUTPUT.npy`, without
/// a shell, once for each capture. `device` gives the rate, the ADC, the bench's limits and the
/// settings that exist.
std::unique_ptr<Backend> MakeBridge(const Device& device, const std::string& program,
                                    const BridgeOptions& options = {});

/// Given a request and a sink, gives the sink that capture: volts, or codes as the device's adc
/// declares them. Codes are int16, or marked as raw_codes.
using BoardFunction = std::function<void(const CaptureRequest&, const SampleSink&)>;

/// A board behind a function. Its captures are checked as the bridge's are.
std::unique_ptr<Backend> MakeFunctionBackend(const Device& device, BoardFunction board,
                                             std::string description);

}  // namespace spu
