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

void ChipSource::Fill(int64_t first, int64_t count, int8_t* out) const {
  const auto cells = std::ssize(levels_);
  for (int64_t cell = 0; cell < cells; ++cell) {
    sequence_.Fill(sequence_.After(first, starts_[cell]), count, cells, out + cell);
    const Gate gate(levels_[cell]);
    for (int64_t chip = 0; levels_[cell] < 1 && chip < count; ++chip) {
      if (!gate.Passes(first + chip)) out[chip * cells + cell] = dropped_;
    }
  }
}

double ChipSource::FirstSample(double ratio) const {
  const int phases = ClockPhases(ratio);
  return ratio + (phases > 0 ? std::floor(phase_ * phases) / phases : phase_);
}

}  // namespace spu
