#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "spu/board/device.h"

namespace spu {

/// A linear-feedback shift register in Galois form: its state is xᵗ modulo the polynomial.
struct ShiftRegister {
  uint64_t polynomial = 0;  ///< Bit k is the coefficient of xᵏ.
  int degree = 0;

  uint64_t Step(uint64_t state) const {
    return state << 1 ^ (polynomial & -(state >> (degree - 1)));
  }
  /// The state `steps` later, or earlier if that is negative. The polynomial must be primitive.
  uint64_t Jump(uint64_t state, int64_t steps) const;
};

/// The two registers whose outputs a source of this kind XORs.
std::array<ShiftRegister, 2> RegistersOf(NoiseSource::Kind kind);

/// Each cell's chips in one capture. The starting states are drawn from the seed, and put the cells
/// as far apart along the sequence as they can be.
class ChipSource {
 public:
  ChipSource(NoiseSource::Kind kind, const std::vector<double>& levels, uint64_t seed,
             uint64_t stream);

  int Sources() const { return static_cast<int>(levels_.size()); }
  /// out[chip · cells + cell] is -1 or +1, or 0 where the gate is shut. `first` may be negative.
  void Fill(int64_t first, int64_t count, int8_t* out) const;

 private:
  std::array<ShiftRegister, 2> registers_;
  std::vector<double> levels_;
  std::vector<std::array<uint64_t, 2>> starts_;
};

}  // namespace spu
