#pragma once

namespace spu {

/// How a fit varies a value, so that no step can take it out of its range.
enum class Scaling {
  kLogarithm,
  kLinear,
  /// For a magnetic coupling k: the logarithm of 1/|k| − 1.
  kLeakage,
  /// By its inverse, as for a pole whose time constant may as well be 0.
  kReciprocal,
};

}  // namespace spu
