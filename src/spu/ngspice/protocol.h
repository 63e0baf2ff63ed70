#pragma once

#include <cstdint>

/// What the library and an ngspice worker say to each other, over the worker's descriptor 3.
namespace spu::protocol {

constexpr int kChannel = 3;
constexpr uint64_t kVersion = 0x5350554B00000003;

enum class Analysis : uint64_t { kTransient, kAc, kNoise, kBias, kDevices };

/// Followed by the deck, then the nets to return, parted by blanks, then for a transient the mean
/// current of each source over each step: [step][source].
struct Request {
  uint64_t version = kVersion;
  uint64_t deck_bytes = 0;
  uint64_t nets_bytes = 0;
  Analysis analysis = Analysis::kAc;
  /// Else a transient starts with every voltage and current at 0.
  uint64_t finds_operating_point = 0;

  /// A transient returns the nets after every `stride` steps.
  uint64_t sources = 0;
  uint64_t steps = 0;
  uint64_t stride = 0;
  double step_s = 0;

  /// For each frequency, .ac returns that, and then each net's real and imaginary part. For each
  /// net in turn, .noise returns each frequency with the net's density in V/√Hz. kBias returns the
  /// nets at the operating point. kDevices runs .noise of the net "out" at 1 and 10 Hz, .op, and
  /// .ac at `first_hz`, and returns at each of their points those of the nets that the analysis
  /// has.
  uint64_t per_decade = 0;
  double first_hz = 0;
  double last_hz = 0;
};

/// Followed by the values, and then by what ngspice has said on its error stream.
struct Reply {
  uint64_t values = 0;
  uint64_t said_bytes = 0;
  uint64_t failed = 0;
};

}  // namespace spu::protocol
