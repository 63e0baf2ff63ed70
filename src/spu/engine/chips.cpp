#include "spu/engine/chips.h"

#include <cmath>

#include "spu/base/random.h"
#include "spu/circuit/gate.h"

namespace spu {

ChipSource::ChipSource(const NoiseSource& source, const std::vector<double>& levels, uint64_t seed,
                       uint64_t stream)
    : sequence_(source),
      levels_(levels),
      starts_(StartsOf(source, levels.size())),
      dropped_(source.gate == NoiseSource::Gate::kAnd ? -1 : 0) {
  Random random({seed, Purpose::kChips, stream});
  const int64_t origin = random.Below(
      static_cast<int>(std::min<int64_t>(sequence_.Period(), std::numeric_limits<int>::max())));
  for (Sequence::Place& start : starts_) start = sequence_.After(origin, start);
  phase_ = random.Uniform();
}

ChipSource::ChipSource(const NoiseSource& source, Sequence sequence,
                       std::vector<Sequence::Place> starts, std::vector<double> levels,
                       double first_sample)
    : sequence_(std::move(sequence)),
      levels_(std::move(levels)),
      starts_(std::move(starts)),
      dropped_(source.gate == NoiseSource::Gate::kAnd ? -1 : 0),
      first_sample_(first_sample) {}

void ChipSource::Fill(int64_t first, int64_t count, int8_t* out) const {
  const auto cells = std::ssize(levels_);
  for (int64_t cell = 0; cell < cells; ++cell) {
    sequence_.Fill(sequence_.After(first, starts_[cell]), count, cells, out + cell);
    const Gate gate(std::abs(levels_[cell]));
    for (int64_t chip = 0; levels_[cell] < 1 && chip < count; ++chip) {
      int8_t& own = out[chip * cells + cell];
      own = gate.Passes(first + chip) ? static_cast<int8_t>(levels_[cell] < 0 ? -own : own)
                                      : dropped_;
    }
  }
}

void ChipSource::StartLane(size_t lane, int64_t first,
                           std::span<kernels::LaneChips> sources) const {
  const ShiftRegister one = sequence_.Registers().front(), two = sequence_.Registers().back();
  const auto at_top = [](const ShiftRegister& shift, uint64_t bits) {
    return static_cast<uint32_t>(bits << (32 - shift.degree));
  };
  const Sequence::Place jump = sequence_.After(first);
  for (size_t j = 0; j < sources.size(); ++j) {
    kernels::LaneChips& own = sources[j];
    own.first[lane] = at_top(one, one.Multiply(starts_[j][0], jump[0]));
    own.second[lane] = at_top(two, two.Multiply(starts_[j][1], jump[1]));
    own.first_polynomial = at_top(one, one.polynomial);
    own.second_polynomial = at_top(two, two.polynomial);
    const Gate gate(levels_[j]);
    own.gated = gate.Increment() >> 32 == 0;
    own.increment = static_cast<uint32_t>(gate.Increment());
    own.gate[lane] = static_cast<uint32_t>(first) * own.increment;
    own.dropped = dropped_;
  }
}

double ChipSource::FirstSample(double ratio) const {
  if (first_sample_) return *first_sample_;
  const int phases = ClockPhases(ratio);
  return ratio + (phases > 0 ? std::floor(phase_ * phases) / phases : phase_);
}

}  // namespace spu
