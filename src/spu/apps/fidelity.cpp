#include "spu/apps/fidelity.h"

#include <algorithm>

namespace spu {

Fidelity FidelityOf(const Compilation& compiled) {
  return {.predicted_error = compiled.program.predicted_error,
          .fit_error = compiled.fit_error,
          .reached = compiled.reached,
          .steps = static_cast<int>(compiled.program.steps.size()),
          .missed = compiled.missed,
          .scaled_error = compiled.scaled_error,
          .excess_kurtosis = compiled.excess_kurtosis,
          .lowest_level = compiled.lowest_level,
          .tone_share = compiled.tone_share,
          .for_another_device = compiled.for_another_device,
          .fit_failed = compiled.fit_failed,
          .large_signal = compiled.large_signal};
}

Fidelity Together(const Fidelity& a, const Fidelity& b) {
  return {.predicted_error = std::max(a.predicted_error, b.predicted_error),
          .fit_error = std::max(a.fit_error, b.fit_error),
          .reached = a.reached && b.reached,
          .steps = std::max(a.steps, b.steps),
          .missed = b.predicted_error > a.predicted_error ? b.missed : a.missed,
          .passive = a.passive && b.passive,
          .scaled_error = std::max(a.scaled_error, b.scaled_error),
          .mismatch = std::max(a.mismatch, b.mismatch),
          .excess_kurtosis = std::max(a.excess_kurtosis, b.excess_kurtosis),
          .lowest_level = std::min(a.lowest_level, b.lowest_level),
          .tone_share = std::max(a.tone_share, b.tone_share),
          .for_another_device = a.for_another_device || b.for_another_device,
          .fit_failed = a.fit_failed || b.fit_failed,
          .large_signal = a.large_signal.empty() ? b.large_signal : a.large_signal,
          .device_time_s = a.device_time_s + b.device_time_s,
          .error_before_adapting = std::max(a.error_before_adapting, b.error_before_adapting)};
}

}  // namespace spu
