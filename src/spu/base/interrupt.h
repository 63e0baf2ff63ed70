#pragma once

namespace spu {

/// Asks all running work to throw Interrupted, or withdraws the request. Safe in a signal handler.
void RequestInterrupt(bool requested = true);

/// Throws Interrupted if that was requested. Long loops call this.
void CheckInterrupt();

}  // namespace spu
