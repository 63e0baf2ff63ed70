#pragma once

#include <complex>
#include <cstddef>
#include <new>
#include <vector>

#include "spu/linalg/matrix.h"

namespace spu {

/// Gives the alignment that FFTW's vector code and ours need.
template <typename T>
struct AlignedAllocator {
  using value_type = T;  // NOLINT(readability-identifier-naming)
  AlignedAllocator() = default;
  template <typename Other>
  explicit AlignedAllocator(const AlignedAllocator<Other>& /*other*/) {}
  // NOLINTBEGIN(readability-identifier-naming)
  T* allocate(size_t count) {
    return static_cast<T*>(::operator new(count * sizeof(T), std::align_val_t{64}));
  }
  void deallocate(T* data, size_t /*count*/) { ::operator delete(data, std::align_val_t{64}); }
  // NOLINTEND(readability-identifier-naming)
  bool operator==(const AlignedAllocator&) const = default;
};

template <typename T>
using AlignedVector = std::vector<T, AlignedAllocator<T>>;

/// The forward transform of one size, in float or double. Plans are made once for the process,
/// without timing, so that results repeat. Any thread may use one.
template <typename Real>
class Fft {
 public:
  explicit Fft(int size);
  /// Both arrays hold `size` pairs of real and imaginary parts, 64-byte aligned, and are distinct.
  void Run(Real* in, Real* out) const;

 private:
  void* plan_;
};

/// X[k] = Σ x[n] e^(−2πi kn/N).
ComplexVector Transform(const ComplexVector& values);

/// The orthonormal DCT-II of each column, or its inverse.
Matrix CosineTransform(Matrix columns, bool inverse = false);

}  // namespace spu
