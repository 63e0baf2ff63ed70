#pragma once

#include <vector>

#include "spu/circuit/slopes.h"

namespace spu {

/// What a source of chips gives, through its filter, for a wave as high as a chip.
Complex ChipWave(const Model& model, const Source& source, double hz);

struct WaveRequest {
  Vector hz;
  bool derivatives = false;
  /// If given, a factor on all waves at each frequency.
  ComplexVector sizes;
  /// If given, the derivative of a wave by a delay, over the wave itself, at each frequency. The
  /// outputs' delays are then among the changes.
  ComplexVector per_second;
};

/// What each output shows of such a wave from each source of chips, at many frequencies. A wave is
/// a column with the real parts at all of them, and then the imaginary ones.
///
/// It is found by the adjoint method, which takes one solve for each source and one for each
/// output, however many parameters there are. Each change of a part draws a signal from every
/// source, and every output hears that signal. So a derivative is a sum of products, whose factors
/// are kept in the precision of `Real`.
template <typename Real>
class ChipWaves {
 public:
  /// AddDerivatives needs room for so many numbers after a column.
  static constexpr Index kSpare = kernels::Lanes::kCount;

  ChipWaves(const Model& model, NodalEquations& equations, const ModelSlopes& slopes,
            const WaveRequest& request);

  /// A column for each source in turn of the first output, then of the second.
  const Matrix& Values() const { return values_; }
  /// Whether a parameter changes a wave at all.
  bool Changes(Index parameter, Index output, Index source) const;
  /// Adds the derivatives of one output's waves to some columns. Each sum names a source.
  void AddDerivatives(Index parameter, Index output,
                      std::span<const kernels::ProductSum<Real>> sums) const;

 private:
  Matrix values_;
  Index outputs_, sources_;
  /// The changes that each parameter makes.
  std::vector<std::vector<Index>> changes_;
  /// For each batch of frequencies: its first, and a column with the lanes of each change and
  /// output, or change and source.
  std::vector<int> starts_;
  Eigen::MatrixX<Real> heard_, drawn_;
  /// Whether each of those factors is anything but 0.
  std::vector<char> hears_, draws_;
};

}  // namespace spu
