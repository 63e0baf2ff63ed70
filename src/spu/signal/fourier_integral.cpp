#include "spu/signal/fourier_integral.h"

#include <cmath>
#include <utility>

#include "spu/base/interrupt.h"
#include "spu/linalg/quadrature.h"
#include "spu/signal/legendre_kernels.h"

namespace spu {
namespace {

constexpr int kOrder = FourierIntegral::kOrder;

/// Gauss's points on -1 to 1.
struct GaussRule {
  Vector points;
  /// Points × orders: from the values at the points to the Legendre coefficients.
  Matrix to_coefficients;
};

const GaussRule& Gauss() {
  static const GaussRule rule = [] {
    const SymmetricEigen eigen = GaussLegendre(kOrder);
    GaussRule made{eigen.values, Matrix(kOrder, kOrder)};
    for (int point = 0; point < kOrder; ++point) {
      for (int n = 0; n < kOrder; ++n)
        made.to_coefficients(point, n) =
            std::sqrt(2.0 * n + 1) * eigen.vectors(0, point) * eigen.vectors(n, point);
    }
    return made;
  }();
  return rule;
}

}  // namespace

Vector FourierIntegral::Points(double low, double high) {
  return (low + high) / 2 + (high - low) / 2 * Gauss().points.array();
}

Vector FourierIntegral::Roughness(const ComplexMatrix& values) {
  return values.lazyProduct(Gauss().to_coefficients.rightCols(2)).rowwise().norm();
}

void FourierIntegral::Weights(double low, double high, double first, Index count, Matrix& weights) {
  static_assert(kOrder == kernels::kLegendreOrders);
  constexpr Index kTimes = kernels::kLegendreTimes;
  weights.resize((count + kTimes - 1) / kTimes * kTimes, Index{2} * kOrder);
  kernels::IntegratePanel(Gauss().to_coefficients.data(), (low + high) / 2, (high - low) / 2, first,
                          weights.rows(), weights.data());
}

void FourierIntegral::AddPanel(double low, double high, const ComplexMatrix& values) {
  Matrix parts(values.rows(), 2 * kOrder);
  parts << values.real(), values.imag();
  panels_.push_back({low, high, std::move(parts)});
}

Matrix FourierIntegral::At(Index first, Index count, Index first_row, Index rows) const {
  constexpr Index kLagsAtOnce = 512;
  Matrix sum = Matrix::Zero(rows, count);
  Matrix weights;
  for (Index done = 0; done < count; done += kLagsAtOnce) {
    CheckInterrupt();
    const Index lags = std::min(kLagsAtOnce, count - done);
    const auto start = static_cast<double>(first + done);
    for (const Panel& panel : panels_) {
      Weights(panel.low, panel.high, start, lags, weights);
      AddProductTransposed(panel.values.middleRows(first_row, rows), weights.topRows(lags),
                           sum.middleCols(done, lags));
    }
  }
  return sum;
}

}  // namespace spu
