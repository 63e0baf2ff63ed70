#pragma once

#include <cstddef>

/// The product of small matrices, compiled for each vector instruction set and chosen at run time.
/// On most processors OpenBLAS copies both factors first, which for the matrices of a few cells
/// takes three times as long as the arithmetic.
namespace spu::kernels {

/// C = A B + keep · C, where A has `rows` × `inner` entries and B has `inner` × `columns`. Each
/// step is the distance from an entry to the next one down, or across. A and C are stored by
/// columns.
template <typename Real>
struct SmallProduct {
  ptrdiff_t rows, inner, columns;
  const Real* a;
  ptrdiff_t a_across;
  const Real* b;
  ptrdiff_t b_down, b_across;
  Real keep;  ///< If this is 0, C is not read.
  Real* c;
  ptrdiff_t c_across;
};

void MultiplySmall(const SmallProduct<double>& product);
void MultiplySmall(const SmallProduct<float>& product);

}  // namespace spu::kernels
