// Makes a program's Eigen allocate matrices as the library's does, so that each can free the
// other's. The CMake target spukit::spukit puts this file before every source that uses it.
#pragma once

// The library takes its matrices straight from malloc, which aligns them to 16 bytes.
#define EIGEN_MAX_ALIGN_BYTES 16
#define EIGEN_MAX_STATIC_ALIGN_BYTES 16

// Under the address sanitizer Eigen would otherwise use an allocator of its own, whose blocks the
// library cannot free.
#define EIGEN_MALLOC_ALREADY_ALIGNED 1

// Eigen's AVX code needs wider alignment than malloc gives, whatever the limits above say.
#if defined(__AVX__) && !defined(EIGEN_DONT_VECTORIZE)
#define EIGEN_DONT_VECTORIZE
#endif
