#include "spu/signal/fourier_integral.h"

#include <cmath>
#include <span>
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

void FourierIntegral::AddPanel(double low, double high, Matrix values) {
  panels_.push_back({low, high, std::move(values)});
}

Matrix FourierIntegral::At(Index first, Index count, Index first_row, Index rows) const {
  // One product takes several panels, as a long inner sum is what makes it quick.
  constexpr Index kLagsAtOnce = 512, kPanelsAtOnce = 16;
  Matrix sum = Matrix::Zero(rows, count), own, weights;
  for (Index begin = 0; begin < std::ssize(panels_) && rows > 0; begin += kPanelsAtOnce) {
    const auto some =
        std::span(panels_).subspan(begin, std::min(kPanelsAtOnce, std::ssize(panels_) - begin));
    Matrix values(rows, kOrder * some.size());
    for (Index p = 0; p < std::ssize(some); ++p)
      values.middleCols(p * kOrder, kOrder) = some[p].values.middleRows(first_row, rows);
    for (Index done = 0; done < count; done += kLagsAtOnce) {
      CheckInterrupt();
      weights.resize(std::min(kLagsAtOnce, count - done), values.cols());
      for (Index p = 0; p < std::ssize(some); ++p) {
        Weights(some[p].low, some[p].high, static_cast<double>(first + done), weights.rows(), own);
        weights.middleCols(p * kOrder, kOrder) =
            own.block(0, imaginary_ ? kOrder : 0, weights.rows(), kOrder);
      }
      AddProductTransposed(values, weights, sum.middleCols(done, weights.rows()));
    }
  }
  return sum;
}

}  // namespace spu
