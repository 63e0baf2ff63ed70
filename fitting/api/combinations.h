#pragma once

#include "fitting/core/uncertainty.h"
#include "spu/board/parameter.h"
#include "spu/linalg/matrix.h"

namespace spu {

/// What data tell of values that they cannot tell one by one.
struct Combinations {
  /// Such as "L1*C1", "C2/C1" and "R1+R2".
  std::vector<Measurand> determined;
  /// The values that take part in those, and the ones that the data hardly show at all.
  std::vector<std::string> entangled, unseen;
  /// Knowing these would fix the rest of the entangled ones.
  std::vector<std::string> anchors;
};

/// `covariance` is that of the parameters' logarithms, from the data alone. Its directions of large
/// variance are the changes that the data cannot see, and a product of powers is determined if it
/// is constant along all of them.
Combinations FindCombinations(const Device& device, const std::vector<Parameter>& parameters,
                              const Matrix& covariance);

}  // namespace spu
