#pragma once

#include "spu/base/borrowed_setting.h"

namespace spu {

struct BlasThreads {
  static constexpr int kOurs = 1;
  static int Get();
  static void Set(int threads);
};

/// Held around each call of BLAS, whose own threads would make sums depend on the machine's load
/// and fight with ours.
using OneBlasThread = Borrowed<BlasThreads>;

/// Ends the threads that OpenBLAS starts as it is loaded, each of which would otherwise spin for a
/// tenth of a second. Only a program that owns the process may call this, before any use of BLAS.
void EndBlasThreads();

}  // namespace spu
