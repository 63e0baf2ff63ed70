#pragma once

#include <complex>
#include <cstddef>

namespace spu::kernels {

/// sum += a · b, entry by entry.
void AddComplexProducts(const std::complex<float>* a, const std::complex<float>* b, size_t count,
                        std::complex<float>* sum);

}  // namespace spu::kernels
