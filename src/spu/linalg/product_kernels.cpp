#include "spu/linalg/product_kernels.h"

#include <algorithm>
#include <array>

// A tile keeps its sums in an array, which cannot hold vectors whose size is known only at run
// time. So processors that have such vectors use their fixed-size ones here.
#define HWY_DISABLED_TARGETS (HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | HWY_RVV)
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "spu/linalg/product_kernels.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace spu::kernels::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

/// A tile of C this large has its sums in 12 of the 16 registers that AVX2 has. AVX-512 has
/// registers for twice the columns.
constexpr int kTileVectors = 3, kTileColumns = 4;

/// The tile of C that starts at (top, left). Where `height` is not a whole number of vectors, the
/// last one overlaps the one before it, so nothing outside the matrices is touched.
template <typename Tag, int kVectors, int kColumns>
HWY_INLINE void Tile(const SmallProduct<hn::TFromD<Tag>>& p, ptrdiff_t top, ptrdiff_t height,
                     ptrdiff_t left) {
  const Tag d;
  const auto lanes = static_cast<ptrdiff_t>(hn::Lanes(d));
  const auto row = [&](int v) { return v + 1 < kVectors ? v * lanes : height - lanes; };
  const auto *a = p.a + top, *b = p.b + left * p.b_across;
  auto* c = p.c + top + left * p.c_across;
  std::array<std::array<hn::Vec<Tag>, kVectors>, kColumns> sums;
  for (int j = 0; j < kColumns; ++j) {
    for (int v = 0; v < kVectors; ++v) {
      sums[j][v] = p.keep == 0
                       ? hn::Zero(d)
                       : hn::Mul(hn::Set(d, p.keep), hn::LoadU(d, c + j * p.c_across + row(v)));
    }
  }
  for (ptrdiff_t k = 0; k < p.inner; ++k) {
    for (int j = 0; j < kColumns; ++j) {
      const auto factor = hn::Set(d, b[k * p.b_down + j * p.b_across]);
      for (int v = 0; v < kVectors; ++v)
        sums[j][v] = hn::MulAdd(hn::LoadU(d, a + k * p.a_across + row(v)), factor, sums[j][v]);
    }
  }
  for (int j = 0; j < kColumns; ++j) {
    for (int v = 0; v < kVectors; ++v) hn::StoreU(sums[j][v], d, c + j * p.c_across + row(v));
  }
}

template <typename Tag, int kVectors>
void Strip(const SmallProduct<hn::TFromD<Tag>>& p, ptrdiff_t top, ptrdiff_t height) {
  ptrdiff_t left = 0;
  if constexpr (sizeof(hn::Vec<Tag>) == 64) {
    for (; left + ptrdiff_t{2} * kTileColumns <= p.columns; left += ptrdiff_t{2} * kTileColumns)
      Tile<Tag, kVectors, 2 * kTileColumns>(p, top, height, left);
  }
  for (; left + kTileColumns <= p.columns; left += kTileColumns)
    Tile<Tag, kVectors, kTileColumns>(p, top, height, left);
  if (p.columns - left == 3) Tile<Tag, kVectors, 3>(p, top, height, left);
  if (p.columns - left == 2) Tile<Tag, kVectors, 2>(p, top, height, left);
  if (p.columns - left == 1) Tile<Tag, kVectors, 1>(p, top, height, left);
}

/// Uses the widest vectors, of at most kLanes, that a column fills.
template <size_t kLanes, typename Real>
void WithLanes(const SmallProduct<Real>& p) {
  using Tag = hn::CappedTag<Real, kLanes>;
  const auto lanes = static_cast<ptrdiff_t>(hn::Lanes(Tag()));
  if constexpr (kLanes > 1) {
    if (p.rows < lanes) return WithLanes<kLanes / 2>(p);
  }
  for (ptrdiff_t top = 0, height = 0; top < p.rows; top += height) {
    height = std::min(p.rows - top, kTileVectors * lanes);
    // The last strip must hold a whole vector too.
    if (const ptrdiff_t rest = p.rows - top - height; rest > 0 && rest <= lanes) height -= lanes;
    if (height > 2 * lanes) {
      Strip<Tag, 3>(p, top, height);
    } else if (height > lanes) {
      Strip<Tag, 2>(p, top, height);
    } else {
      Strip<Tag, 1>(p, top, height);
    }
  }
}

void MultiplyDoubleTiles(const SmallProduct<double>& p) { WithLanes<HWY_LANES(double)>(p); }
void MultiplyFloatTiles(const SmallProduct<float>& p) { WithLanes<HWY_LANES(float)>(p); }

}  // namespace spu::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace spu::kernels {

HWY_EXPORT(MultiplyDoubleTiles);
HWY_EXPORT(MultiplyFloatTiles);

void MultiplySmall(const SmallProduct<double>& product) {
  HWY_DYNAMIC_DISPATCH(MultiplyDoubleTiles)(product);
}
void MultiplySmall(const SmallProduct<float>& product) {
  HWY_DYNAMIC_DISPATCH(MultiplyFloatTiles)(product);
}

}  // namespace spu::kernels
#endif
