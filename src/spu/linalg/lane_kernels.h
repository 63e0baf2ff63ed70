#pragma once

#include <array>
#include <complex>
#include <cstddef>
#include <span>

/// Complex arithmetic on several problems side by side, one in each lane of a vector register. It
/// is compiled for each vector instruction set, and chosen at run time.
namespace spu::kernels {

/// One complex number of each problem.
struct Lanes {
  static constexpr int kCount = 8;
  alignas(64) std::array<double, kCount> real{}, imaginary{};

  void Add(int lane, std::complex<double> value) {
    real[lane] += value.real();
    imaginary[lane] += value.imag();
  }
};

/// One step of an elimination or of a substitution, on whole rows.
struct LaneStep {
  enum class Kind {
    kSubtract,  ///< target −= factor · source
    kScale,     ///< target *= factor
    kInvert     ///< target = 1 / target
  };
  Kind kind = Kind::kSubtract;
  int target = 0, factor = 0, source = 0;
};

/// Each row has `columns` entries, one after another. `factors` may be `rows` itself.
void RunSteps(std::span<const LaneStep> steps, const Lanes* factors, Lanes* rows,
              ptrdiff_t columns);

/// factor · (first_sign · first + second_sign · second), for each entry of two rows.
struct LaneSum {
  const Lanes *first, *second;
  double first_sign, second_sign;
  Lanes factor;
  ptrdiff_t columns;
};

/// Stores each entry in turn: its lanes' real parts, and then their imaginary ones.
void Store(const LaneSum& sum, double* into);
void Store(const LaneSum& sum, float* into);

/// Where one product goes: its factors' number in `b`, a real factor, and the column that it is
/// added to. That has `half` real parts, and then as many imaginary ones.
template <typename Real>
struct ProductSum {
  ptrdiff_t which;
  Real factor;
  Real* column;
};

/// One complex factor `a` times several of `b`, which lie side by side. All have been stored so, in
/// batches of lanes that lie `a_step` and `b_step` numbers apart.
template <typename Real>
struct LaneProducts {
  const Real *a, *b;
  ptrdiff_t a_step, b_step, half;
  /// For each batch, the place of its first lane in a column.
  std::span<const int> starts;
  std::span<const ProductSum<Real>> sums;
};

/// The lanes that a batch does not use must be 0, and there must be room for them after a column.
void AddProducts(const LaneProducts<double>& products);
void AddProducts(const LaneProducts<float>& products);

}  // namespace spu::kernels
