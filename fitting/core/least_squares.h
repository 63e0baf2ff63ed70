#pragma once

#include "fitting/core/dataset.h"

namespace spu {

/// Cuts some points into policy::kBands stretches that tell about equally much. `squares` has the
/// square of each point's whitened derivative by each unknown. Returns where each stretch starts,
/// and last where they end.
std::vector<Index> EdgesOfEqualInformation(const Matrix& squares);

/// The term of whitened residuals, which are data less model. `slopes` has the model's whitened
/// derivatives, or no column. With `points`, the rows go through so many points again and again,
/// and the term gets bands of those.
///
/// A model's amplitudes enter linearly, so they are not searched for, but solved for at each step:
/// both arguments are then residuals of the Projection on their columns. This is the variable
/// projection of Golub and Pereyra (1973).
Term LeastSquaresTerm(const Vector& residuals, const Matrix& slopes, Index points = 0);

}  // namespace spu
