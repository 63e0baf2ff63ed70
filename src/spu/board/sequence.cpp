#include "spu/board/sequence.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <set>

#include "spu/base/error.h"

namespace spu {
namespace {

using Place = Sequence::Place;

/// The degrees of all the registers, and one bit more, must fit in a word.
constexpr int kLeastDegree = 5, kMostDegree = 32, kMostInAll = 62;

ShiftRegister RegisterOf(const std::vector<int>& taps) {
  ShiftRegister made{1, 0};
  for (const int tap : taps) {
    made.polynomial |= uint64_t{1} << tap;
    made.degree = std::max(made.degree, tap);
  }
  return made;
}

/// Whether x takes the whole period to come back to 1, and no divisor of it.
bool IsMaximal(const ShiftRegister& shift) {
  if (shift.Power(2, shift.Period()) != 1) return false;
  for (int64_t factor = 3; factor * factor <= shift.Period(); factor += 2) {
    if (shift.Period() % factor != 0) continue;
    if (shift.Power(2, factor) == 1 || shift.Power(2, shift.Period() / factor) == 1) return false;
  }
  return true;
}

/// The state whose first outputs are a seed's bits, from the lowest on.
uint64_t StateOfSeed(const ShiftRegister& shift, uint64_t seed) {
  uint64_t state = 0;
  for (int bit = 0; bit < shift.degree; ++bit) {
    if (shift.Output(shift.Jump(state, bit)) != (seed >> bit & 1))
      state ^= uint64_t{1} << (shift.degree - 1 - bit);
  }
  return state;
}

void ValidateTaps(const std::vector<std::vector<int>>& registers) {
  if (registers.size() > 2)
    Refuse("noise_source.taps: found {} registers, expected 1 or 2", registers.size());
  int degrees = 0;
  for (const std::vector<int>& taps : registers) {
    const std::set<int> sorted(taps.begin(), taps.end());
    if (sorted.empty() || *sorted.begin() < 0 || *sorted.rbegin() < kLeastDegree ||
        *sorted.rbegin() > kMostDegree) {
      Refuse("noise_source.taps: expected a polynomial's exponents, the highest from {} to {}",
             kLeastDegree, kMostDegree);
    }
    if (!IsMaximal(RegisterOf(taps))) {
      Refuse(
          "noise_source.taps: [{}] does not give a sequence of the greatest length; the paper's "
          "register is [16, 15, 13, 4]",
          fmt::join(taps, ", "));
    }
    degrees += *sorted.rbegin();
  }
  if (degrees > kMostInAll)
    Refuse("noise_source.taps: the registers have {} bits, and the limit is {}", degrees,
           kMostInAll);
}

}  // namespace

uint64_t ShiftRegister::Multiply(uint64_t a, uint64_t b) const {
  uint64_t product = 0;
  for (; b != 0; b >>= 1, a = Step(a)) product ^= a & -(b & 1);
  return product;
}

uint64_t ShiftRegister::Power(uint64_t base, int64_t exponent) const {
  uint64_t power = 1;
  for (; exponent != 0; exponent >>= 1, base = Multiply(base, base)) {
    if (exponent % 2 != 0) power = Multiply(power, base);
  }
  return power;
}

uint64_t ShiftRegister::Jump(uint64_t state, int64_t steps) const {
  return Multiply(state, Power(2, (steps % Period() + Period()) % Period()));
}

std::vector<ShiftRegister> RegistersOf(const NoiseSource& source) {
  const std::vector<int> paper = {16, 15, 13, 4};
  // The second sequence is the first decimated by 3, which for an odd degree makes a Gold pair.
  const std::vector<std::vector<int>> gold = {{31, 3}, {31, 3, 2, 1}};
  std::vector<ShiftRegister> registers;
  for (const std::vector<int>& taps : !source.taps.empty() ? source.taps
                                      : source.kind == NoiseSource::Kind::kLfsr
                                          ? std::vector{paper, paper}
                                          : gold)
    registers.push_back(RegisterOf(taps));
  return registers;
}

Sequence::Sequence(const NoiseSource& source) : registers_(RegistersOf(source)) {
  if (registers_.front() == registers_.back()) registers_.resize(1);
}

Sequence Sequence::Reversed() const {
  NoiseSource source{.taps = Taps()};
  for (std::vector<int>& taps : source.taps) {
    for (size_t i = 1; i < taps.size(); ++i) taps[i] = taps[0] - taps[i];
  }
  return Sequence(source);
}

std::vector<std::vector<int>> Sequence::Taps() const {
  std::vector<std::vector<int>> all;
  for (const ShiftRegister& shift : registers_) {
    all.emplace_back();
    for (int tap = shift.degree; tap > 0; --tap) {
      if ((shift.polynomial >> tap & 1) != 0) all.back().push_back(tap);
    }
  }
  return all;
}

int64_t Sequence::Period() const {
  return std::lcm(registers_.front().Period(), registers_.back().Period());
}

Place Sequence::After(int64_t chips, Place from) const {
  Place place{};
  for (size_t i = 0; i < registers_.size(); ++i) place[i] = registers_[i].Jump(from[i], chips);
  return place;
}

Place Sequence::InStep(Place cell, Place then, Place now) const {
  Place place{};
  for (size_t i = 0; i < registers_.size(); ++i) {
    const ShiftRegister& shift = registers_[i];
    const uint64_t inverse = shift.Power(then[i], shift.Period() - 1);
    place[i] = shift.Multiply(cell[i], shift.Multiply(now[i], inverse));
  }
  return place;
}

std::optional<int64_t> Sequence::Distance(Place from, Place to, int64_t most) const {
  for (int64_t chips = 0; chips <= most; ++chips) {
    if (from == to) return chips;
    from = {registers_.front().Step(from[0]), registers_.back().Step(from[1])};
  }
  return std::nullopt;
}

void Sequence::Fill(Place place, int64_t count, int64_t stride, int8_t* out) const {
  const ShiftRegister one = registers_.front(), two = registers_.back();
  for (int64_t chip = 0; chip < count; ++chip) {
    out[chip * stride] = static_cast<int8_t>(2 * (one.Output(place[0]) ^ two.Output(place[1])) - 1);
    place = {one.Step(place[0]), two.Step(place[1])};
  }
}

std::vector<Place> StartsOf(const NoiseSource& source, size_t cells) {
  const Sequence sequence(source);
  const std::vector<ShiftRegister> registers = RegistersOf(source);
  std::vector<Place> starts(cells);
  for (size_t cell = 0; cell < cells; ++cell) {
    Place& start = starts[cell];
    if (!source.seeds.empty()) {
      for (size_t i = 0; i < registers.size(); ++i)
        start[i % sequence.Registers().size()] ^= StateOfSeed(registers[i], source.seeds[cell][i]);
    } else if (!source.lags.empty()) {
      start = sequence.After(source.lags[cell]);
    } else {
      // Only the first register is shifted, so that a Gold pair gives each cell a code of its own.
      start = sequence.After(0);
      start[0] = registers[0].Jump(1, static_cast<int64_t>(cell * registers[0].Period() / cells));
    }
  }
  return starts;
}

void ValidateSequence(const NoiseSource& source, size_t cells) {
  ValidateTaps(source.taps);
  if (!source.seeds.empty() && !source.lags.empty())
    Refuse("noise_source: has both seeds and lags, which say the same thing");
  for (const auto& list : {std::pair("seeds", source.seeds.size()), {"lags", source.lags.size()}}) {
    if (list.second != 0 && list.second != cells)
      Refuse("noise_source.{}: found {}, expected one for each of the {} sources", list.first,
             list.second, cells);
  }
  const std::vector<ShiftRegister> registers = RegistersOf(source);
  for (size_t cell = 0; cell < source.seeds.size(); ++cell) {
    const std::vector<int64_t>& seeds = source.seeds[cell];
    if (seeds.size() != registers.size())
      Refuse("noise_source.seeds[{}]: found {}, expected one for each of the {} registers", cell,
             seeds.size(), registers.size());
    for (size_t i = 0; i < seeds.size(); ++i) {
      if (seeds[i] < 1 || seeds[i] > registers[i].Period())
        Refuse("noise_source.seeds[{}]: found {}, expected 1 to {}", cell, seeds[i],
               registers[i].Period());
    }
    if (seeds.size() == 2 && registers[0] == registers[1] && seeds[0] == seeds[1])
      Refuse("noise_source.seeds[{}]: two like registers with one seed cancel each other", cell);
  }
}

int ClockPhases(double ratio) {
  constexpr int kMostPhases = 8;
  for (int phases = 1; phases <= kMostPhases; ++phases) {
    if (std::abs(std::round(ratio * phases) / (ratio * phases) - 1) < 1e-9) return phases;
  }
  return 0;
}

}  // namespace spu
