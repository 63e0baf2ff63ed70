#pragma once

#include <optional>
#include <vector>

#include "spu/circuit/sampled_process.h"

namespace spu {

/// x' = recursion · x + in_gain · e and y = out_gain · x, for independent inputs e, in modal
/// coordinates and rounded to single precision. The number of states is even, and the recursion has
/// only 2 × 2 blocks on its diagonal.
struct ModalFilter {
  Matrix recursion;
  Matrix in_gain;
  Matrix out_gain;
  /// The samples in which the slowest mode falls to 1/e.
  double decay_samples = 0;
};

/// The innovations form: it gives the process's outputs from one standard normal for each output,
/// however many states there are. Nothing if single precision would not do: if, by the rounded
/// filter's own Lyapunov equation, a correlation at any lag would be off by more than 2e-5, or
/// rounding in the sums would add more than 1e-8 of a variance.
std::optional<ModalFilter> InnovationsFilter(const SampledProcess& process);

/// The same for a process with given inputs, whose variances are at most 1.
std::optional<ModalFilter> DrivenFilter(const SampledProcess& process, const Matrix& inputs);

}  // namespace spu
