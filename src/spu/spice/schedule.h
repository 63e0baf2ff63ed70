#pragma once

#include "spu/board/run.h"
#include "spu/ngspice/workers.h"

namespace spu {

/// The noise of so many frames is drawn at once.
constexpr int64_t kSpicePage = 16;

/// How ngspice is to step through a capture.
struct Schedule {
  Integrator integrator;
  /// The frames that a chunk plays ahead of its own, to forget its start. Both are whole pages.
  int64_t run_up = 0;
  int64_t chunk = 0;
};

/// Finds the fewest steps that keep SpiceOptions::accuracy. The model knows the trapezoid rule's
/// process exactly, and so what each step size costs.
Schedule ScheduleFor(const Device& device, const Setting& setting, double accuracy);

}  // namespace spu
