#pragma once

#include "spu/base/random.h"
#include "spu/board/setting.h"
#include "spu/linalg/matrix.h"

namespace spu {

/// A positive definite matrix whose entries, with the diagonal scaled to 1, are even within ±reach.
/// Where that would not be definite, they are shrunk until it is. The diagonal varies by a factor
/// of 4.
Matrix RandomTarget(int size, double reach, Random& random);

/// Any banks and polarities, and noise levels from 0.3 to 1.
Setting RandomSetting(const Device& device, Random& random);

/// Every cell at one bank, and every coupler at +.
Setting AllPlus(const Device& device, int bank);

/// The mean relative error of the covariance that `model` predicts for `board`, over random
/// settings.
double PredictionError(const Device& model, const Device& board, int settings = 8);

}  // namespace spu
