#include "spu/linalg/lane_kernels.h"

#include <hwy/cache_control.h>

#include <type_traits>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "spu/linalg/lane_kernels.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace spu::kernels::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;
using LaneTag = hn::CappedTag<double, Lanes::kCount>;

void RunLaneSteps(const LaneStep* steps, size_t count, const Lanes* factors, Lanes* rows,
                  ptrdiff_t columns) {
  const LaneTag d;
  for (const LaneStep& step : std::span(steps, count)) {
    Lanes* target = rows + step.target * columns;
    const Lanes* source = rows + step.source * columns;
    for (size_t lane = 0; lane < Lanes::kCount; lane += hn::Lanes(d)) {
      const auto a = hn::Load(d, &factors[step.factor].real[lane]),
                 b = hn::Load(d, &factors[step.factor].imaginary[lane]);
      for (ptrdiff_t c = 0; c < columns; ++c) {
        double *real = &target[c].real[lane], *imaginary = &target[c].imaginary[lane];
        const auto x = hn::Load(d, real), y = hn::Load(d, imaginary);
        if (step.kind == LaneStep::Kind::kSubtract) {
          const auto u = hn::Load(d, &source[c].real[lane]),
                     v = hn::Load(d, &source[c].imaginary[lane]);
          hn::Store(hn::MulAdd(b, v, hn::NegMulAdd(a, u, x)), d, real);
          hn::Store(hn::NegMulAdd(b, u, hn::NegMulAdd(a, v, y)), d, imaginary);
        } else if (step.kind == LaneStep::Kind::kScale) {
          hn::Store(hn::NegMulAdd(b, y, hn::Mul(a, x)), d, real);
          hn::Store(hn::MulAdd(b, x, hn::Mul(a, y)), d, imaginary);
        } else {
          const auto scale = hn::Div(hn::Set(d, 1), hn::MulAdd(x, x, hn::Mul(y, y)));
          hn::Store(hn::Mul(x, scale), d, real);
          hn::Store(hn::Neg(hn::Mul(y, scale)), d, imaginary);
        }
      }
    }
  }
}

template <typename Real>
HWY_INLINE void StoreSum(const LaneSum& sum, Real* into) {
  const LaneTag d;
  const hn::Rebind<Real, LaneTag> stored;
  const auto first_sign = hn::Set(d, sum.first_sign), second_sign = hn::Set(d, sum.second_sign);
  for (ptrdiff_t c = 0; c < sum.columns; ++c) {
    Real *real = into + 2 * c * Lanes::kCount, *imaginary = real + Lanes::kCount;
    for (size_t lane = 0; lane < Lanes::kCount; lane += hn::Lanes(d)) {
      const auto a = hn::Load(d, &sum.factor.real[lane]),
                 b = hn::Load(d, &sum.factor.imaginary[lane]);
      const auto x = hn::MulAdd(first_sign, hn::Load(d, &sum.first[c].real[lane]),
                                hn::Mul(second_sign, hn::Load(d, &sum.second[c].real[lane])));
      const auto y = hn::MulAdd(first_sign, hn::Load(d, &sum.first[c].imaginary[lane]),
                                hn::Mul(second_sign, hn::Load(d, &sum.second[c].imaginary[lane])));
      const auto u = hn::NegMulAdd(b, y, hn::Mul(a, x)), v = hn::MulAdd(b, x, hn::Mul(a, y));
      if constexpr (std::is_same_v<Real, double>) {
        hn::StoreU(u, stored, real + lane);
        hn::StoreU(v, stored, imaginary + lane);
      } else {
        hn::StoreU(hn::DemoteTo(stored, u), stored, real + lane);
        hn::StoreU(hn::DemoteTo(stored, v), stored, imaginary + lane);
      }
    }
  }
}

template <typename Real>
HWY_INLINE void AddBatches(const LaneProducts<Real> products) {
  const hn::CappedTag<Real, Lanes::kCount> d;
  const Real *a = products.a, *all = products.b;
  // The batches lie too far apart for the processor to foresee. The next `a` is likely to follow.
  for (ptrdiff_t batch = 0; batch < std::ssize(products.starts); ++batch) {
    for (const int ahead : {0, 2, 4})
      hwy::Prefetch(a + batch * products.a_step + ahead * Lanes::kCount);
  }
  for (const int start : products.starts) {
    for (size_t lane = 0; lane < Lanes::kCount; lane += hn::Lanes(d)) {
      const auto x = hn::LoadU(d, a + lane), y = hn::LoadU(d, a + Lanes::kCount + lane);
      for (const ProductSum<Real> sum : products.sums) {
        const Real* b = all + 2 * sum.which * Lanes::kCount + lane;
        const auto u = hn::Mul(hn::Set(d, sum.factor), hn::LoadU(d, b)),
                   v = hn::Mul(hn::Set(d, sum.factor), hn::LoadU(d, b + Lanes::kCount));
        Real *real = sum.column + start + lane, *imaginary = real + products.half;
        hn::StoreU(hn::NegMulAdd(y, v, hn::MulAdd(x, u, hn::LoadU(d, real))), d, real);
        hn::StoreU(hn::MulAdd(y, u, hn::MulAdd(x, v, hn::LoadU(d, imaginary))), d, imaginary);
      }
    }
    a += products.a_step;
    all += products.b_step;
  }
}

void StoreDoubleSum(const LaneSum& sum, double* into) { StoreSum(sum, into); }
void StoreFloatSum(const LaneSum& sum, float* into) { StoreSum(sum, into); }
void AddDoubleBatches(const LaneProducts<double>& products) { AddBatches(products); }
void AddFloatBatches(const LaneProducts<float>& products) { AddBatches(products); }

}  // namespace spu::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace spu::kernels {

HWY_EXPORT(RunLaneSteps);
HWY_EXPORT(StoreDoubleSum);
HWY_EXPORT(StoreFloatSum);
HWY_EXPORT(AddDoubleBatches);
HWY_EXPORT(AddFloatBatches);

void RunSteps(std::span<const LaneStep> steps, const Lanes* factors, Lanes* rows,
              ptrdiff_t columns) {
  HWY_DYNAMIC_DISPATCH(RunLaneSteps)(steps.data(), steps.size(), factors, rows, columns);
}
void Store(const LaneSum& sum, double* into) { HWY_DYNAMIC_DISPATCH(StoreDoubleSum)(sum, into); }
void Store(const LaneSum& sum, float* into) { HWY_DYNAMIC_DISPATCH(StoreFloatSum)(sum, into); }
void AddProducts(const LaneProducts<double>& products) {
  HWY_DYNAMIC_DISPATCH(AddDoubleBatches)(products);
}
void AddProducts(const LaneProducts<float>& products) {
  HWY_DYNAMIC_DISPATCH(AddFloatBatches)(products);
}

}  // namespace spu::kernels
#endif
