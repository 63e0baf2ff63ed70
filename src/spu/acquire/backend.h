#pragma once

#include <string>
#include <vector>

#include "spu/board/run.h"

namespace spu {

struct CaptureRequest {
  Setting setting;
  int64_t samples = 0;
  /// A simulator gives independent noise to different numbers, and the same to the same.
  uint64_t stream = 0;
  /// The channels to read, in the order of the columns. Empty for all.
  std::vector<int> channels;
};

/// Takes the blocks of request number `index`.
using CaptureSink = std::function<void(size_t index, const SampleBlock&)>;

/// What the captures of one run must have in common, beyond the plan and the rate.
struct BenchSetup {
  /// The size of the ADC's codes; 0 if there is no ADC.
  double volts_per_code = 0;
  /// Tells whether a bridge's arguments have changed. They may hold a password, so it has too few
  /// bits to tell what they are.
  int arguments_checksum = 0;
};

/// Anything that yields samples: a simulator or a lab's board. It never reveals the true device.
class Backend {
 public:
  virtual ~Backend() = default;

  virtual double SampleRateHz() const = 0;
  /// For the record of a run: "native engine, seed 1 (simulated)".
  virtual std::string Description() const = 0;
  virtual bool Simulated() const { return true; }
  virtual BenchSetup Setup() const { return {}; }
  /// Says that the next Take goes on from capture number `first` of `total`. Without this, its
  /// requests are all that there are.
  virtual void Announce(int64_t /*first*/, int64_t /*total*/) {}
  virtual Integrator IntegratorFor(const Setting& /*setting*/) { return {}; }

  /// Gives the sink exactly the samples asked for, request by request and in order, one call at a
  /// time. Each capture starts at equilibrium. Throws Error rather than give a short one.
  virtual void Take(const std::vector<CaptureRequest>& requests, const CaptureSink& sink) = 0;
};

/// For a simulator, which makes all channels: a sink that passes on those that each request reads.
/// It refers to both arguments.
CaptureSink ReadingChannels(const std::vector<CaptureRequest>& requests, const CaptureSink& sink);

}  // namespace spu
