#include "spu/engine/engine_kernels.h"

#include <cstring>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "spu/engine/engine_kernels.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace spu::kernels::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;
using Floats = hn::CappedTag<float, kLanes>;
using Words = hn::RebindToUnsigned<Floats>;
using Integers = hn::RebindToSigned<Floats>;
using FloatVector = hn::Vec<Floats>;

template <size_t kTerms>
HWY_INLINE FloatVector Horner(FloatVector x, const std::array<float, kTerms>& highest_first) {
  FloatVector sum = hn::Set(Floats(), highest_first[0]);
  for (size_t i = 1; i < kTerms; ++i) sum = hn::MulAdd(sum, x, hn::Set(Floats(), highest_first[i]));
  return sum;
}

/// Fills `out` with raw bits, two vectors of each lane at a time.
HWY_INLINE void FillBits(LaneRandom& random, size_t count, uint32_t* HWY_RESTRICT out) {
  const Words d;
  for (size_t lane = 0; lane < kLanes; lane += hn::Lanes(d)) {
    uint32_t* words = random.words.data() + lane;
    auto s0 = hn::Load(d, words), s1 = hn::Load(d, words + kLanes);
    auto s2 = hn::Load(d, words + 2 * kLanes), s3 = hn::Load(d, words + 3 * kLanes);
    for (size_t at = lane; at < count; at += kLanes) {
      hn::Store(hn::Add(hn::RotateRight<25>(hn::Add(s0, s3)), s0), d, out + at);
      const auto shifted = hn::ShiftLeft<9>(s1);
      s2 = hn::Xor(s2, s0);
      s3 = hn::Xor(s3, s1);
      s1 = hn::Xor(s1, s2);
      s0 = hn::Xor(s0, s3);
      s2 = hn::Xor(s2, shifted);
      s3 = hn::RotateRight<21>(s3);
    }
    hn::Store(s0, d, words);
    hn::Store(s1, d, words + kLanes);
    hn::Store(s2, d, words + 2 * kLanes);
    hn::Store(s3, d, words + 3 * kLanes);
  }
}

/// Of each pair of words, 39 bits make the radius, 23 an angle within a half turn, and one the
/// half.
void Normals(LaneRandom& random, size_t count, float* out) {
  const Floats d;
  const Words words;
  const Integers integers;
  auto* bits = reinterpret_cast<uint32_t*>(out);
  FillBits(random, count, bits);
  const auto as_float = [&](auto whole)
                            HWY_ATTR { return hn::ConvertTo(d, hn::BitCast(integers, whole)); };
  // Short loops, since the processor overlaps more rounds of those than of one long one.
  for (size_t pair = 0; pair < count; pair += 2 * kLanes) {
    for (size_t at = pair; at < pair + kLanes; at += hn::Lanes(d)) {
      const auto coarse = hn::Load(words, bits + at);
      const auto fine = hn::And(hn::Load(words, bits + at + kLanes), hn::Set(words, 255));
      const auto uniform = hn::MulAdd(as_float(hn::Or(hn::ShiftLeft<1>(fine), hn::Set(words, 1))),
                                      hn::Set(d, 0x1p-9F), as_float(hn::ShiftRight<1>(coarse)));
      // uniform = 2^e · m with m from √½ to √2, and ln m = 2 artanh((m − 1) / (m + 1)).
      const auto raw = hn::BitCast(integers, uniform);
      const auto exponent = hn::ShiftRight<23>(hn::Sub(raw, hn::Set(integers, 0x3F3504F3)));
      const auto m = hn::BitCast(d, hn::Sub(raw, hn::ShiftLeft<23>(exponent)));
      const auto s = hn::Div(hn::Sub(m, hn::Set(d, 1)), hn::Add(m, hn::Set(d, 1)));
      const auto series =
          Horner(hn::Mul(s, s), std::array{-0.597532587F, -0.79954656F, -1.33333557F, -4.0F});
      const auto octaves = hn::ConvertTo(d, hn::Sub(hn::Set(integers, 31), exponent));
      const auto radius = hn::Sqrt(hn::MulAdd(s, series, hn::Mul(octaves, hn::Set(d, 1.3862944F))));
      hn::Store(hn::Xor(hn::BitCast(words, radius), hn::ShiftLeft<31>(coarse)), words, bits + at);
    }
  }
  for (size_t pair = 0; pair < count; pair += 2 * kLanes) {
    for (size_t at = pair; at < pair + kLanes; at += hn::Lanes(d)) {
      const auto radius = hn::BitCast(d, hn::Load(words, bits + at));
      const auto angle =
          hn::Or(hn::ShiftRight<8>(hn::BitCast(integers, hn::Load(words, bits + at + kLanes))),
                 hn::Set(integers, 1));
      // Least-squares polynomials, good to 1e-7, of the half angle, which is within ±π/4.
      const auto x = hn::Mul(hn::ConvertTo(d, angle), hn::Set(d, 0.78539816F * 0x1p-23F));
      const auto x2 = hn::Mul(x, x);
      const auto sine =
          hn::Mul(x, Horner(x2, std::array{-0.000195158516F, 0.00833216503F, -0.166666547F, 1.0F}));
      const auto cosine =
          Horner(x2, std::array{-0.00135965135F, 0.0416561759F, -0.499998923F, 1.0F});
      const auto twice = hn::Mul(hn::Add(radius, radius), sine);
      hn::Store(hn::NegMulAdd(twice, sine, radius), d, out + at);
      hn::Store(hn::Mul(twice, cosine), d, out + at + kLanes);
    }
  }
}

/// The next chips of one source: so many for each step of a batch, in rows that are `stride` apart.
HWY_INLINE void FillChips(LaneChips& source, size_t count, size_t stride, float* HWY_RESTRICT out) {
  const Floats d;
  const Words words;
  const auto stepped = [&](auto state, uint32_t polynomial) HWY_ATTR {
    const auto carried = hn::BitCast(words, hn::BroadcastSignBit(hn::BitCast(Integers(), state)));
    return hn::Xor(hn::Add(state, state), hn::And(carried, hn::Set(words, polynomial)));
  };
  const auto increment = hn::Set(words, source.increment);
  for (size_t lane = 0; lane < kLanes; lane += hn::Lanes(d)) {
    auto first = hn::Load(words, &source.first[lane]),
         second = hn::Load(words, &source.second[lane]), gate = hn::Load(words, &source.gate[lane]);
    for (size_t step = 0; step < kBatch; ++step) {
      for (size_t k = 0; k < count; ++k) {
        auto chip = hn::Xor(hn::Set(d, -1),
                            hn::And(hn::BitCast(d, hn::Xor(first, second)), hn::SignBit(d)));
        first = stepped(first, source.first_polynomial);
        second = stepped(second, source.second_polynomial);
        if (source.gated) {
          gate = hn::Add(gate, increment);
          chip = hn::IfThenElse(hn::RebindMask(d, hn::Lt(gate, increment)), chip,
                                hn::Set(d, source.dropped));
        }
        hn::Store(chip, d, out + k * stride + step * kLanes + lane);
      }
    }
    hn::Store(first, words, &source.first[lane]);
    hn::Store(second, words, &source.second[lane]);
    hn::Store(gate, words, &source.gate[lane]);
  }
}

/// out = gain · in, where each row of `in` and `out` is kWidth wide.
HWY_INLINE void Mix(const float* HWY_RESTRICT gain, size_t rows, size_t columns,
                    const float* HWY_RESTRICT in, float* HWY_RESTRICT out) {
  const Floats d;
  const size_t n = hn::Lanes(d);
  for (size_t row = 0; row < rows; row += 4, gain += 4 * columns) {
    for (size_t at = 0; at < kWidth; at += 2 * n) {
      auto a0 = hn::Zero(d), a1 = a0, b0 = a0, b1 = a0, c0 = a0, c1 = a0, d0 = a0, d1 = a0;
#pragma GCC unroll 4
      for (size_t k = 0; k < columns; ++k) {
        const auto x0 = hn::Load(d, in + k * kWidth + at),
                   x1 = hn::Load(d, in + k * kWidth + at + n);
        const auto add = [&](size_t of, auto& first, auto& second) HWY_ATTR {
          const auto factor = hn::Set(d, gain[of * columns + k]);
          first = hn::MulAdd(factor, x0, first);
          second = hn::MulAdd(factor, x1, second);
        };
        add(0, a0, a1);
        add(1, b0, b1);
        add(2, c0, c1);
        add(3, d0, d1);
      }
      const auto store = [&](size_t of, auto first, auto second) HWY_ATTR {
        hn::Store(first, d, out + (row + of) * kWidth + at);
        hn::Store(second, d, out + (row + of) * kWidth + at + n);
      };
      store(0, a0, a1);
      store(1, b0, b1);
      store(2, c0, c1);
      store(3, d0, d1);
    }
  }
}

/// Turns the kicks in `path` into the states that they lead to.
HWY_INLINE void Recur(const Filter& filter, float* HWY_RESTRICT state, float* HWY_RESTRICT path) {
  const Floats d;
  for (size_t row = 0; row < filter.states; row += 2) {
    const float* block = filter.recursion + 2 * row;
    const auto xx = hn::Set(d, block[0]), xy = hn::Set(d, block[1]);
    const auto yx = hn::Set(d, block[2]), yy = hn::Set(d, block[3]);
    for (size_t lane = 0; lane < kLanes; lane += hn::Lanes(d)) {
      float* kept = state + row * kLanes + lane;
      auto x = hn::Load(d, kept), y = hn::Load(d, kept + kLanes);
      for (size_t step = 0; step < kBatch; ++step) {
        float* at = path + row * kWidth + step * kLanes + lane;
        const auto next = hn::MulAdd(xx, x, hn::MulAdd(xy, y, hn::Load(d, at)));
        y = hn::MulAdd(yx, x, hn::MulAdd(yy, y, hn::Load(d, at + kWidth)));
        x = next;
        hn::Store(x, d, at);
        hn::Store(y, d, at + kWidth);
      }
      hn::Store(x, d, kept);
      hn::Store(y, d, kept + kLanes);
    }
  }
}

/// Applies the readout. Row k of `words` becomes output k as floats, or outputs 2k and 2k + 1 as
/// codes.
HWY_INLINE void ReadOut(const Filter& filter, const float* outputs, float* words) {
  const Floats d;
  const Integers integers;
  const auto read = [&](size_t channel, size_t at) HWY_ATTR {
    const float* readout = filter.readout + 4 * channel;
    auto value = hn::Add(hn::Load(d, outputs + channel * kWidth + at), hn::Set(d, readout[0]));
    if (filter.noisy)
      value = hn::MulAdd(hn::Load(d, words + channel * kWidth + at), hn::Set(d, readout[1]), value);
    return hn::Min(hn::Max(value, hn::Set(d, readout[2])), hn::Set(d, readout[3]));
  };
  // Adding 1.5 · 2²³ rounds to a whole number, and leaves it in the lowest bits.
  const auto rounder = hn::Set(d, 12582912.0F);
  for (size_t channel = 0; channel < filter.outputs; channel += filter.quantized ? 2 : 1) {
    for (size_t at = 0; at < kWidth; at += hn::Lanes(d)) {
      if (filter.quantized) {
        const auto low = hn::And(hn::BitCast(integers, hn::Add(read(channel, at), rounder)),
                                 hn::Set(integers, 0xFFFF));
        const auto high =
            hn::ShiftLeft<16>(hn::BitCast(Words(), hn::Add(read(channel + 1, at), rounder)));
        hn::Store(hn::Or(hn::BitCast(d, low), hn::BitCast(d, high)), d,
                  words + channel / 2 * kWidth + at);
      } else {
        hn::Store(read(channel, at), d, words + channel * kWidth + at);
      }
    }
  }
}

/// From [word][step][lane] to each lane's rows.
HWY_INLINE void Scatter(const float* words, size_t row_bytes, char* out, size_t lane_bytes) {
  size_t done = 0;
#if HWY_TARGET != HWY_SCALAR
  const hn::Full128<float> d;
  const hn::Full128<double> wide;
  const hn::Full128<uint8_t> bytes;
  done = row_bytes / 16 * 4;
  for (size_t lane = 0; lane < kLanes; lane += 4) {
    for (size_t word = 0; word < done; word += 4) {
      for (size_t step = 0; step < kBatch; ++step) {
        const float* from = words + word * kWidth + step * kLanes + lane;
        const auto r0 = hn::Load(d, from), r1 = hn::Load(d, from + kWidth);
        const auto r2 = hn::Load(d, from + 2 * kWidth), r3 = hn::Load(d, from + 3 * kWidth);
        const auto low01 = hn::BitCast(wide, hn::InterleaveLower(d, r0, r1));
        const auto low23 = hn::BitCast(wide, hn::InterleaveLower(d, r2, r3));
        const auto high01 = hn::BitCast(wide, hn::InterleaveUpper(d, r0, r1));
        const auto high23 = hn::BitCast(wide, hn::InterleaveUpper(d, r2, r3));
        auto* to =
            reinterpret_cast<uint8_t*>(out + lane * lane_bytes + step * row_bytes + 4 * word);
        hn::StoreU(hn::BitCast(bytes, hn::InterleaveLower(wide, low01, low23)), bytes, to);
        hn::StoreU(hn::BitCast(bytes, hn::InterleaveUpper(wide, low01, low23)), bytes,
                   to + lane_bytes);
        hn::StoreU(hn::BitCast(bytes, hn::InterleaveLower(wide, high01, high23)), bytes,
                   to + 2 * lane_bytes);
        hn::StoreU(hn::BitCast(bytes, hn::InterleaveUpper(wide, high01, high23)), bytes,
                   to + 3 * lane_bytes);
      }
    }
  }
#endif
  for (size_t word = done; 4 * word < row_bytes; ++word) {
    for (size_t at = 0; at < kWidth; ++at) {
      char* to = out + at % kLanes * lane_bytes + at / kLanes * row_bytes + 4 * word;
      if (4 * word + 4 <= row_bytes) {
        std::memcpy(to, words + word * kWidth + at, 4);
      } else {
        std::memcpy(to, words + word * kWidth + at, 2);
      }
    }
  }
}

void Run(const Filter& filter, const FilterPass& pass) {
  float* inputs = pass.scratch;
  float* path = inputs + filter.inputs * kWidth;
  float* outputs = path + filter.states * kWidth;
  float* words = outputs + filter.padded_outputs * kWidth;
  const size_t row_bytes = filter.outputs * (filter.quantized ? 2 : 4);
  for (size_t step = 0; step < pass.steps; step += kBatch) {
    const size_t sources = pass.chips.size();
    if (sources == 0) Normals(*pass.drive, filter.inputs * kWidth, inputs);
    for (size_t j = 0; j < sources; ++j)
      FillChips(pass.chips[j], filter.inputs / sources, sources * kWidth, inputs + j * kWidth);
    Mix(filter.in_gain, filter.states, filter.inputs, inputs, path);
    Recur(filter, pass.state, path);
    if (pass.out == nullptr) continue;
    Mix(filter.out_gain, filter.padded_outputs, filter.states, path, outputs);
    if (filter.noisy) Normals(*pass.readout, filter.padded_outputs * kWidth, words);
    ReadOut(filter, outputs, words);
    Scatter(words, row_bytes, pass.out + step * row_bytes, pass.lane_bytes);
  }
}

}  // namespace spu::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace spu::kernels {

HWY_EXPORT(Normals);
HWY_EXPORT(Run);

void FillNormals(LaneRandom& random, size_t count, float* out) {
  HWY_DYNAMIC_DISPATCH(Normals)(random, count, out);
}

void RunFilter(const Filter& filter, const FilterPass& pass) {
  HWY_DYNAMIC_DISPATCH(Run)(filter, pass);
}

}  // namespace spu::kernels
#endif
