#include "fitting/lock/placing.h"

#include <algorithm>
#include <bit>
#include <cmath>

#include "fitting/lock/block_transform.h"
#include "spu/base/indices.h"
#include "spu/base/interrupt.h"
#include "spu/base/random.h"
#include "spu/linalg/dense.h"

namespace spu {
namespace {

/// Enough past samples to predict a cell, its filters and a spur.
constexpr Index kPredictorOrder = 8;
constexpr int64_t kLongestCorrelated = 1 << 20;
constexpr Index kMostChips = 1 << 15;
/// Of the instants within a slow chip, at most so many are tried.
constexpr int kMostInstants = 32;

Vector ChipsFrom(const Sequence& sequence, Sequence::Place place, Index count) {
  Eigen::VectorX<int8_t> chips(count);
  sequence.Fill(place, count, 1, chips.data());
  return chips.cast<double>();
}

/// Linear equations over GF(2), each a word: the unknowns' bits, and on top the right-hand side.
class BitEquations {
 public:
  static constexpr int kRight = 63;

  explicit BitEquations(int unknowns) : rows_(unknowns), missing_(unknowns) {}

  bool Complete() const { return missing_ == 0; }

  /// Keeps the equation unless it follows from the others or contradicts them.
  void Add(uint64_t equation) {
    while (std::countr_zero(equation) < std::ssize(rows_)) {
      uint64_t& row = rows_[std::countr_zero(equation)];
      if (row == 0) {
        row = equation;
        --missing_;
        return;
      }
      equation ^= row;
    }
  }

  uint64_t Solution() const {
    uint64_t known = uint64_t{1} << kRight;
    for (int bit = static_cast<int>(rows_.size()) - 1; bit >= 0; --bit)
      known |= static_cast<uint64_t>(std::popcount(rows_[bit] & known) % 2) << bit;
    return known;
  }

 private:
  /// Row k has no unknown below k.
  std::vector<uint64_t> rows_;
  int missing_;
};

}  // namespace

Innovations::Innovations(const Vector& samples, double chips_apart)
    : values(Vector::Zero(samples.size())),
      filter(Vector::Unit(kPredictorOrder + 1, 0)),
      spacing(chips_apart) {
  const Index count = samples.size() - kPredictorOrder;
  Matrix lagged(count, kPredictorOrder + 1);
  for (Index back = 0; back <= kPredictorOrder; ++back)
    lagged.col(back) = samples.segment(kPredictorOrder - back, count).array() - samples.mean();
  Matrix products = Gram(lagged);
  if (!(samples.maxCoeff() > samples.minCoeff())) return;
  products.diagonal() *= 1 + 1e-6;
  products.diagonal().array() += 1e-12 * products.trace();
  filter = Solve(products, filter);
  values.tail(count) = (lagged * filter).normalized() * std::sqrt(static_cast<double>(count));
}

PlaceSearch::PlaceSearch(Sequence sequence) : sequence_(std::move(sequence)) {}

std::optional<Placement> PlaceSearch::Find(const Innovations& innovations,
                                           const std::vector<Sequence::Place>& taken,
                                           int64_t apart) const {
  const double spacing = innovations.spacing;
  const Index chips = std::min(
      kMostChips,
      static_cast<Index>(static_cast<double>(innovations.values.size() - 2) * spacing) - 1);
  // A slow chip shows best in the sample that follows its edge, which may be any within it.
  const int instants = std::min(kMostInstants, static_cast<int>(std::ceil(1 / spacing - 1e-3)));
  Placement best;
  for (int instant = 0; instant < instants && chips > 0; ++instant) {
    CheckInterrupt();
    const double offset = static_cast<double>(instant) / instants;
    const Vector heard = Vector::NullaryExpr(chips, [&](Index chip) {
      return innovations.values[static_cast<Index>(
          std::ceil((static_cast<double>(chip) + offset) / spacing - 1e-9))];
    });
    if (heard.isZero(0)) return std::nullopt;
    Placement found =
        sequence_.Period() <= kLongestCorrelated ? Correlate(heard, taken, apart) : Decode(heard);
    const auto is_near = [&](Sequence::Place place) {
      return sequence_.Distance(sequence_.After(-apart, place), found.place, 2 * apart).has_value();
    };
    if (std::ranges::any_of(taken, is_near)) continue;
    found.time = 0.5 - offset;
    // What is new just after an edge is as much the end of one chip as the start of the next.
    if (spacing < 0.9) found.polarity = 0;
    if (found.sigmas > best.sigmas) best = found;
  }
  return best.sigmas > kLockSigmas ? std::optional(best) : std::nullopt;
}

Placement PlaceSearch::Correlate(const Vector& heard, const std::vector<Sequence::Place>& taken,
                                 int64_t apart) const {
  const int64_t period = sequence_.Period();
  const Index count = std::min<Index>(period, heard.size());
  // The sequence goes by in overlapping blocks, two at a time, as one transform's two parts.
  const auto size = static_cast<Index>(std::bit_ceil(static_cast<uint64_t>(2 * count))),
             block = size - count;
  BlockTransform fft(size);
  for (Index chip = 0; chip < heard.size(); ++chip)
    fft.In()[chip % period] += static_cast<float>(heard[chip]);
  const double norm = fft.In().norm();
  const Eigen::VectorXcf folded = fft.Run();
  Eigen::VectorXf sums(period + 2 * block);
  Eigen::VectorX<int8_t> signs(size + block);
  for (Index first = 0; first < period; first += 2 * block) {
    sequence_.Fill(sequence_.After(first), signs.size(), 1, signs.data());
    fft.In().real() = signs.head(size).cast<float>();
    fft.In().imag() = signs.tail(size).cast<float>();
    const auto of_chips = fft.Run();
    fft.In() = folded.cwiseProduct(of_chips.conjugate());
    const auto both = fft.Run();
    sums.segment(first, block) = both.head(block).real();
    sums.segment(first + block, block) = -both.head(block).imag();
  }
  for (const Sequence::Place& place : taken) {
    const int64_t first =
        sequence_.Distance(sequence_.After(0), sequence_.After(-apart, place), period).value_or(0);
    for (int64_t k = 0; k <= 2 * apart; ++k) sums[(first + k) % period] = 0;
  }
  Index chips = 0;
  const double peak = sums.head(period).cwiseAbs().maxCoeff(&chips);
  return {sequence_.After(chips), 0, sums[chips] > 0 ? 1 : -1,
          peak / norm / static_cast<double>(size)};
}

Placement PlaceSearch::Decode(const Vector& heard) const {
  // The chips that were solved from agree by construction, which is worth about this much.
  constexpr double kBuiltInSigmas = 3;
  constexpr int kAttempts = 200;
  // Each chip is a sum of the bits of the registers' first states, and of one more for its
  // polarity.
  std::vector<uint64_t> equations(heard.size(), 1);
  int unknowns = 1;
  for (const ShiftRegister& shift : sequence_.Registers()) {
    uint64_t state = 1, window = 0;
    for (Index chip = 1 - shift.degree; chip < heard.size(); ++chip, state = shift.Step(state)) {
      window = window >> 1 | shift.Output(state) << (shift.degree - 1);
      if (chip >= 0) equations[chip] |= window << unknowns;
    }
    unknowns += shift.degree;
  }
  // Where several chips share a sample, it tells most of the last.
  std::vector<int> clearest = Indices(static_cast<int>(heard.size()) - 1);
  std::erase_if(clearest, [&](int chip) { return heard[chip] == heard[chip + 1]; });
  std::stable_sort(clearest.begin(), clearest.end(),
                   [&](int a, int b) { return std::abs(heard[a]) > std::abs(heard[b]); });

  Random random(StreamKey{0, Purpose::kChips});
  Placement best;
  for (int attempt = 0; attempt < kAttempts && best.sigmas <= kLockSigmas; ++attempt) {
    // One wrong chip spoils a solution, so later attempts pass over some at random.
    BitEquations system(unknowns);
    for (size_t i = 0; i < clearest.size() && !system.Complete(); ++i) {
      const uint64_t high = heard[clearest[i]] > 0 ? 1 : 0;
      if (attempt == 0 || random.Below(2) == 0)
        system.Add(equations[clearest[i]] | high << BitEquations::kRight);
    }
    if (!system.Complete()) continue;
    uint64_t bits = system.Solution() >> 1;
    Placement found;
    bool moves = true;
    for (size_t i = 0; i < sequence_.Registers().size(); ++i) {
      const ShiftRegister& shift = sequence_.Registers()[i];
      found.place.at(i) = bits & shift.Period();
      moves &= found.place.at(i) != 0;
      bits >>= shift.degree;
    }
    const double sum = ChipsFrom(sequence_, found.place, heard.size()).dot(heard);
    found.polarity = sum > 0 ? 1 : -1;
    found.sigmas = std::abs(sum) / heard.norm() - kBuiltInSigmas;
    if (moves && found.sigmas > best.sigmas) best = found;
  }
  return best;
}

Placement AtOnset(Placement rough, const Sequence& sequence, const Innovations& innovations,
                  const Vector& pulse, int per_chip, int reach) {
  // The pulse as the innovations would show it.
  const Index fine_reach = Index{reach} * per_chip;
  Vector shown = Vector::Zero(std::min(2 * fine_reach, pulse.size()));
  for (Index back = 0; back < innovations.filter.size(); ++back) {
    const Index late = std::lround(static_cast<double>(back) * innovations.spacing * per_chip);
    if (late < shown.size())
      shown.tail(shown.size() - late) += innovations.filter[back] * pulse.head(shown.size() - late);
  }

  // Each innovation times each recent chip, summed by the time between the two, from -reach on.
  const Index count = innovations.values.size(), span = 4 * Index{reach} + 1;
  const auto first = static_cast<Index>(std::floor(rough.time)) - span;
  const Vector chips = ChipsFrom(
      sequence, sequence.After(first, rough.place),
      static_cast<Index>(static_cast<double>(count) * innovations.spacing) + 2 * span + 2);
  const Vector backward = chips.reverse();
  Matrix by_instant = Matrix::Zero(span, per_chip);
  Vector visits = Vector::Zero(per_chip);
  for (Index k = 0; k < count; ++k) {
    const double time =
        rough.time + static_cast<double>(k) * innovations.spacing - static_cast<double>(first);
    const Index fine = std::lround(time * per_chip) + fine_reach, chip = fine / per_chip,
                instant = fine % per_chip;
    by_instant.col(instant) +=
        innovations.values[k] * backward.segment(chips.size() - 1 - chip, span);
    ++visits[instant];
  }
  const Vector sums = by_instant.transpose().reshaped(), counts = visits.replicate(span, 1);

  const Vector squares = shown.cwiseAbs2();
  Placement best = rough;
  best.sigmas = 0;
  for (Index onset = 0; onset <= 2 * fine_reach; ++onset) {
    const double match = sums.segment(onset, shown.size()).dot(shown) /
                         std::sqrt(counts.segment(onset, shown.size()).dot(squares) + 1e-300);
    if (std::abs(match) <= best.sigmas || match * rough.polarity < 0) continue;
    best = {rough.place, rough.time + static_cast<double>(fine_reach - onset) / per_chip,
            match > 0 ? 1 : -1, std::abs(match)};
  }
  return best;
}

}  // namespace spu
