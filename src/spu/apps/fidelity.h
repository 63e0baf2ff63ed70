#pragma once

#include <algorithm>

#include "spu/apps/computer.h"

namespace spu {

inline Fidelity FidelityOf(const Compilation& compiled) {
  return {compiled.program.predicted_error,
          compiled.fit_error,
          compiled.reached,
          static_cast<int>(compiled.program.steps.size()),
          compiled.missed,
          true,
          compiled.scaled_error};
}

/// The worse of each figure.
inline Fidelity WorseOf(const Fidelity& a, const Fidelity& b) {
  return {std::max(a.predicted_error, b.predicted_error),
          std::max(a.fit_error, b.fit_error),
          a.reached && b.reached,
          std::max(a.steps, b.steps),
          b.predicted_error > a.predicted_error ? b.missed : a.missed,
          a.passive && b.passive,
          std::max(a.scaled_error, b.scaled_error),
          std::max(a.mismatch, b.mismatch)};
}

}  // namespace spu
