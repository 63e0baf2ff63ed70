#include "spu/base/random.h"

#include <Random123/philox.h>

#include <cmath>
#include <numbers>
#include <numeric>

namespace spu {

std::array<uint64_t, 4> StreamKey::Bits(uint64_t block, uint64_t position) const {
  const auto bits =
      r123::Philox4x64()({{capture, block, position, 0}}, {{seed, static_cast<uint64_t>(purpose)}});
  return {bits[0], bits[1], bits[2], bits[3]};
}

uint64_t Random::Bits() {
  if (position_ % 4 == 0) bits_ = key_.Bits(block_, position_ / 4);
  return bits_.at(position_++ % 4);
}

double Random::Uniform(double low, double high) {
  return low + (high - low) * (static_cast<double>(Bits() >> 12) + 0.5) * 0x1p-52;
}

double Random::Normal() {
  const double radius = std::sqrt(-2 * std::log(Uniform()));
  return radius * std::cos(2 * std::numbers::pi * Uniform());
}

int Random::Below(int count) { return static_cast<int>(Bits() % static_cast<uint64_t>(count)); }

std::vector<int> Random::Permutation(int count) {
  std::vector<int> order(count);
  std::iota(order.begin(), order.end(), 0);
  for (int i = count - 1; i > 0; --i) std::swap(order[i], order[Below(i + 1)]);
  return order;
}

}  // namespace spu
