#include "spu/linalg/blas_threads.h"

#include <cblas.h>
#include <dlfcn.h>

namespace spu {

int BlasThreads::Get() { return openblas_get_num_threads(); }

void BlasThreads::Set(int threads) {
  // Setting any number at all would start threads again that were ended.
  if (threads != Get()) openblas_set_num_threads(threads);
}

void EndBlasThreads() {
  BlasThreads::Set(BlasThreads::kOurs);
  // OpenBLAS calls this itself before a fork. A build of it with no threads does not have it.
  if (void* const shut_down = dlsym(RTLD_DEFAULT, "blas_thread_shutdown_"))
    reinterpret_cast<int (*)()>(shut_down)();
}

}  // namespace spu
