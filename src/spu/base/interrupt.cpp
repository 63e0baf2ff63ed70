#include "spu/base/interrupt.h"

#include <atomic>

#include "spu/base/error.h"

namespace spu {
namespace {
std::atomic<bool> interrupt_requested = false;
}  // namespace

void RequestInterrupt(bool requested) { interrupt_requested = requested; }

void CheckInterrupt() {
  if (interrupt_requested) throw Interrupted();
}

}  // namespace spu
