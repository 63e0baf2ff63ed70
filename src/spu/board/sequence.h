#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <vector>

#include "spu/board/device.h"

namespace spu {

/// The FPGA's pseudo-random sequence. One value of it, +1 or -1, is a chip.

/// A linear-feedback shift register in Galois form: its state is xᵗ modulo the polynomial, and its
/// output is the state's highest bit.
struct ShiftRegister {
  uint64_t polynomial = 0;  ///< Bit k is the coefficient of xᵏ.
  int degree = 0;

  bool operator==(const ShiftRegister&) const = default;

  int64_t Period() const { return (int64_t{1} << degree) - 1; }
  uint64_t Output(uint64_t state) const { return state >> (degree - 1); }
  uint64_t Step(uint64_t state) const { return state << 1 ^ (polynomial & -Output(state)); }
  uint64_t Multiply(uint64_t a, uint64_t b) const;
  uint64_t Power(uint64_t base, int64_t exponent) const;
  /// The state `steps` later, or earlier if that is negative. The polynomial must be primitive.
  uint64_t Jump(uint64_t state, int64_t steps) const;
};

/// The one or two registers whose outputs a source XORs.
std::vector<ShiftRegister> RegistersOf(const NoiseSource& source);

/// What those registers play together. Two like registers XOR to a shifted copy of either, so they
/// count as one.
class Sequence {
 public:
  /// The state of each register. A second that does not exist has 0.
  using Place = std::array<uint64_t, 2>;

  explicit Sequence(const NoiseSource& source);

  /// The sequence played backward, which is what the same taps give when they are counted from the
  /// register's other end.
  Sequence Reversed() const;
  /// As NoiseSource::taps has them.
  std::vector<std::vector<int>> Taps() const;
  const std::vector<ShiftRegister>& Registers() const { return registers_; }
  int64_t Period() const;

  /// The place that is so many chips after `from`, or without that after the sequence's origin.
  Place After(int64_t chips, Place from = {1, 1}) const;
  /// Where a cell is, if it was at `cell` when another was at `then`, and that one is at `now`.
  Place InStep(Place cell, Place then, Place now) const;
  /// The chips from one place on to another, if that is at most `most`.
  std::optional<int64_t> Distance(Place from, Place to, int64_t most) const;
  /// Writes `count` chips, `stride` apart.
  void Fill(Place place, int64_t count, int64_t stride, int8_t* out) const;

 private:
  std::vector<ShiftRegister> registers_;
};

/// Where each of so many cells is while the FPGA is at the sequence's origin.
std::vector<Sequence::Place> StartsOf(const NoiseSource& source, size_t cells);

/// Throws InputError, naming the field, unless the registers are maximal and the seeds or lags
/// suit so many cells.
void ValidateSequence(const NoiseSource& source, size_t cells);

/// How many different instants of a chip the samples fall on, at this ratio of clock to sample
/// rate: 1 for a whole number. It is 0 if they are many, and the two clocks then count as free.
int ClockPhases(double ratio);

}  // namespace spu
