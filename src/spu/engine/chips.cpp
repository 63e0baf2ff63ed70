#include "spu/engine/chips.h"

#include "spu/base/random.h"
#include "spu/circuit/gate.h"

namespace spu {
namespace {

uint64_t Multiply(const ShiftRegister& field, uint64_t a, uint64_t b) {
  uint64_t product = 0;
  for (; b != 0; b >>= 1, a = field.Step(a)) product ^= a & -(b & 1);
  return product;
}

}  // namespace

uint64_t ShiftRegister::Jump(uint64_t state, int64_t steps) const {
  const int64_t period = (int64_t{1} << degree) - 1;
  uint64_t power = 2;
  for (steps = (steps % period + period) % period; steps != 0; steps >>= 1) {
    if (steps % 2 != 0) state = Multiply(*this, state, power);
    power = Multiply(*this, power, power);
  }
  return state;
}

std::array<ShiftRegister, 2> RegistersOf(NoiseSource::Kind kind) {
  constexpr ShiftRegister kPaper{1 << 16 | 1 << 15 | 1 << 13 | 1 << 4 | 1, 16};
  // The second sequence is the first decimated by 3, which for an odd degree makes a Gold pair.
  constexpr ShiftRegister kFirst{0x80000009, 31}, kSecond{0x8000000F, 31};
  if (kind == NoiseSource::Kind::kLfsr) return {kPaper, kPaper};
  return {kFirst, kSecond};
}

ChipSource::ChipSource(NoiseSource::Kind kind, const std::vector<double>& levels, uint64_t seed,
                       uint64_t stream)
    : registers_(RegistersOf(kind)), levels_(levels) {
  Random random({seed, Purpose::kChips, stream});
  const ShiftRegister& first = registers_[0];
  const int period = static_cast<int>((int64_t{1} << first.degree) - 1);
  const int64_t origin = random.Below(period);
  for (int64_t cell = 0; cell < std::ssize(levels); ++cell) {
    const uint64_t place = first.Jump(1, origin + cell * period / std::ssize(levels));
    if (kind == NoiseSource::Kind::kLfsr) {
      // Two like registers XOR to a third, and it is that one's place which must be far from
      // others'.
      const uint64_t other = first.Jump(place, 1 + random.Below(period - 1));
      starts_.push_back({place ^ other, other});
    } else {
      starts_.push_back({place, registers_[1].Jump(1, random.Below(period))});
    }
  }
}

void ChipSource::Fill(int64_t first, int64_t count, int8_t* out) const {
  const auto cells = std::ssize(levels_);
  const ShiftRegister one = registers_[0], two = registers_[1];
  const std::array<uint64_t, 2> ahead = {one.Jump(1, first), two.Jump(1, first)};
  for (int64_t cell = 0; cell < cells; ++cell) {
    const Gate gate(levels_[cell]);
    uint64_t a = Multiply(one, starts_[cell][0], ahead[0]),
             b = Multiply(two, starts_[cell][1], ahead[1]);
    for (int64_t chip = 0; chip < count; ++chip) {
      const int sign = 2 * static_cast<int>((a ^ b) >> (one.degree - 1)) - 1;
      out[chip * cells + cell] = static_cast<int8_t>(gate.Passes(first + chip) ? sign : 0);
      a = one.Step(a);
      b = two.Step(b);
    }
  }
}

}  // namespace spu
