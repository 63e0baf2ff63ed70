#pragma once

#include <cstddef>
#include <cstdint>

/// The inner loops of Welch's method, compiled for each vector instruction set and chosen at run
/// time. Complex arrays are pairs of real and imaginary parts.
namespace spu::kernels {

/// planar[channel · stride + row] = rows[row · channels + channel] − offsets[channel].
void Deinterleave(const int16_t* rows, size_t count, size_t channels, const float* offsets,
                  float* planar, size_t stride);
void Deinterleave(const float* rows, size_t count, size_t channels, const float* offsets,
                  float* planar, size_t stride);
void Deinterleave(const double* rows, size_t count, size_t channels, const double* offsets,
                  double* planar, size_t stride);

/// Windows two segments into the real and imaginary parts of `packed`. `second` may be null.
void PackSegments(const float* first, const float* second, const float* window, size_t size,
                  bool remove_mean, float* packed);
void PackSegments(const double* first, const double* second, const double* window, size_t size,
                  bool remove_mean, double* packed);

/// Over `batch` pairs of complex arrays that lie `stride` apart, adds a · b to `straight` and, if
/// it is not null, a · (b with its parts swapped) to `crossed`. `size` is a multiple of 16 reals.
void AddProducts(const float* a, const float* b, size_t size, size_t batch, size_t stride,
                 float* straight, float* crossed);
void AddProducts(const double* a, const double* b, size_t size, size_t batch, size_t stride,
                 double* straight, double* crossed);

}  // namespace spu::kernels
