#pragma once

#include "spu/board/program.h"
#include "spu/linalg/matrix.h"

namespace spu::compiler {

/// The method of arXiv:2312.04836. The precision, at the scale that rounds best, is rounded to a
/// Maxwell matrix of the board's typical capacitors. Gains are the scaling vector: one over each
/// cell's rms voltage at bank 0 with the couplers off.
ProgramStep PaperStep(const Device& device, const Matrix& precision);

}  // namespace spu::compiler
