#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>

/// The engine's inner loops, compiled for each vector instruction set and chosen at run time.
/// They work on kLanes stretches of time side by side.
namespace spu::kernels {

constexpr size_t kLanes = 16;
/// Samples that a lane advances at once.
constexpr size_t kBatch = 4;
constexpr size_t kWidth = kLanes * kBatch;

/// A xoshiro128++ generator for each lane.
struct alignas(64) LaneRandom {
  std::array<uint32_t, 4 * kLanes> words;

  void Seed(size_t lane, const std::array<uint64_t, 4>& bits) {
    for (size_t i = 0; i < 4; ++i) words[i * kLanes + lane] = static_cast<uint32_t>(bits[i]);
  }
};

/// Standard normals by Box and Muller's method, with tails to 7.4 sigma. `count` is a multiple of
/// 2 · kLanes, and `out` is 64-byte aligned.
void FillNormals(LaneRandom& random, size_t count, float* out);

/// One source of chips, at its own place in each lane. The two shift registers have their highest
/// bit at the top of a word.
struct alignas(64) LaneChips {
  std::array<uint32_t, kLanes> first, second, gate;
  uint32_t first_polynomial = 0, second_polynomial = 0;
  /// What the gate's accumulator gains with each chip, and what a chip that it drops becomes.
  uint32_t increment = 0;
  float dropped = 0;
  bool gated = false;
};

/// x' = recursion · x + in_gain · e and y = out_gain · x. States and padded_outputs are multiples
/// of 4.
struct Filter {
  size_t inputs = 0, states = 0, outputs = 0, padded_outputs = 0;
  const float* in_gain = nullptr;    ///< Row by row.
  const float* recursion = nullptr;  ///< 2 × 2 blocks along the diagonal, row by row.
  const float* out_gain = nullptr;   ///< Row by row.
  /// For each output in turn: its offset, its noise, and its lowest and highest value.
  const float* readout = nullptr;
  bool noisy = false;
  bool quantized = false;  ///< Whether outputs are int16 codes, or else floats.

  size_t ScratchFloats() const { return (inputs + states + 2 * padded_outputs) * kWidth; }
};

struct FilterPass {
  size_t steps = 0;  ///< A multiple of kBatch.
  LaneRandom* drive = nullptr;
  /// If there are any, they give the inputs in place of normals, chip after chip.
  std::span<LaneChips> chips;
  LaneRandom* readout = nullptr;
  float* state = nullptr;    ///< [state][lane], aligned.
  float* scratch = nullptr;  ///< Aligned.
  /// Rows of lane 0, or null while warming up.
  char* out = nullptr;
  size_t lane_bytes = 0;
};

void RunFilter(const Filter& filter, const FilterPass& pass);

}  // namespace spu::kernels
