#include "fitting/lock/correlator_kernels.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "fitting/lock/correlator_kernels.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace spu::kernels::HWY_NAMESPACE {

/// The compiler makes vectors of this loop, in each instruction set.
void AddInterleaved(const float* HWY_RESTRICT a, const float* HWY_RESTRICT b, size_t count,
                    float* HWY_RESTRICT sum) {
  for (size_t k = 0; k < 2 * count; k += 2) {
    sum[k] += a[k] * b[k] - a[k + 1] * b[k + 1];
    sum[k + 1] += a[k] * b[k + 1] + a[k + 1] * b[k];
  }
}

}  // namespace spu::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace spu::kernels {

HWY_EXPORT(AddInterleaved);

void AddComplexProducts(const std::complex<float>* a, const std::complex<float>* b, size_t count,
                        std::complex<float>* sum) {
  HWY_DYNAMIC_DISPATCH(AddInterleaved)
  (reinterpret_cast<const float*>(a), reinterpret_cast<const float*>(b), count,
   reinterpret_cast<float*>(sum));
}

}  // namespace spu::kernels
#endif
