#pragma once

#include "fitting/likelihood/estimator.h"
#include "spu/linalg/projection.h"

namespace spu {

/// The term of whitened residuals, which are data less model. `slopes` has the model's whitened
/// derivatives, or no column. A model's amplitudes enter linearly, so they are not searched for,
/// but solved for at each step: both arguments are residuals of the Projection on their columns.
/// This is the variable projection of Golub and Pereyra (1973).
Term LeastSquaresTerm(const Vector& residuals, const Matrix& slopes);

}  // namespace spu
