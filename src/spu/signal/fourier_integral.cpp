#include "spu/signal/fourier_integral.h"

#include <array>
#include <cmath>
#include <utility>

#include "spu/base/interrupt.h"
#include "spu/base/pi.h"
#include "spu/linalg/quadrature.h"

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

/// The spherical Bessel functions of x, given its sine and cosine. Their recurrence is stable
/// upward as far as the order x, and downward beyond it.
std::array<double, kOrder> SphericalBessels(double x, Complex turn) {
  std::array<double, kOrder> j{1};
  if (x < 0) {
    j = SphericalBessels(-x, std::conj(turn));
    for (int n = 1; n < kOrder; n += 2) j[n] = -j[n];
  }
  if (x < 1e-12) return j;
  const double inverse = 1 / x;
  j[0] = x < 1e-2 ? std::sin(x) * inverse : turn.imag() * inverse;
  const int upward = static_cast<int>(std::min<double>(x, kOrder - 1));
  if (upward >= 1) j[1] = (j[0] - turn.real()) * inverse;
  for (int n = 2; n <= upward; ++n) j[n] = (2 * n - 1) * inverse * j[n - 1] - j[n - 2];
  if (upward == kOrder - 1) return j;
  // Miller's method: any start far enough above leads down to the right ratios.
  std::array<double, kOrder> scaled{};
  double above = 0, here = 1e-200;
  for (int n = kOrder + 3 + upward; n > upward; --n) {
    above = std::exchange(here, (2 * n + 1) * inverse * here - above);
    if (n <= kOrder) scaled[n - 1] = here;
  }
  const double scale = j[upward] / here;
  for (int n = upward + 1; n < kOrder; ++n) j[n] = scaled[n] * scale;
  return j;
}

Complex Turn(double cycles) { return std::polar(1.0, kTwoPi * (cycles - std::floor(cycles))); }

/// The integrals of a panel's Legendre polynomials, times 1 and then times i, at the times from
/// `start` on.
void FillKernel(double centre, double half_width, double start, Eigen::Ref<Matrix> kernel) {
  // On -1 to 1, the n-th Legendre polynomial times e^(ixt) integrates to 2 iⁿ jₙ(x).
  Complex middle = 2 * half_width * Turn(centre * start), edge = Turn(half_width * start);
  const Complex middle_step = Turn(centre), edge_step = Turn(half_width);
  for (Index lag = 0; lag < kernel.cols(); ++lag, middle *= middle_step, edge *= edge_step) {
    const auto j = SphericalBessels(kTwoPi * half_width * (start + static_cast<double>(lag)), edge);
    Complex phase = middle;
    for (int n = 0; n < kOrder; ++n, phase = {-phase.imag(), phase.real()}) {
      kernel(n, lag) = j[n] * phase.real();
      kernel(kOrder + n, lag) = -j[n] * phase.imag();
    }
  }
}

}  // namespace

Vector FourierIntegral::Points(double low, double high) {
  return (low + high) / 2 + (high - low) / 2 * Gauss().points.array();
}

Vector FourierIntegral::Roughness(const ComplexMatrix& values) {
  return values.lazyProduct(Gauss().to_coefficients.rightCols(2)).rowwise().norm();
}

Matrix FourierIntegral::Weights(double low, double high, double first, Index count) {
  Matrix kernel(2 * kOrder, count), weights(2 * kOrder, count);
  FillKernel((low + high) / 2, (high - low) / 2, first, kernel);
  MultiplyInto(Gauss().to_coefficients, kernel.topRows(kOrder), 0, weights.topRows(kOrder));
  MultiplyInto(Gauss().to_coefficients, kernel.bottomRows(kOrder), 0, weights.bottomRows(kOrder));
  return weights;
}

void FourierIntegral::AddPanel(double low, double high, const ComplexMatrix& values) {
  Matrix coefficients(values.rows(), 2 * kOrder);
  coefficients << Product(values.real(), Gauss().to_coefficients),
      Product(values.imag(), Gauss().to_coefficients);
  panels_.push_back({(low + high) / 2, (high - low) / 2, std::move(coefficients)});
}

Matrix FourierIntegral::At(Index first, Index count, Index first_row, Index rows) const {
  constexpr Index kLagsAtOnce = 512;
  Matrix sum = Matrix::Zero(rows, count);
  Matrix kernel(2 * kOrder, std::min(count, kLagsAtOnce));
  for (Index done = 0; done < count; done += kLagsAtOnce) {
    CheckInterrupt();
    const Index lags = std::min(kLagsAtOnce, count - done);
    const auto start = static_cast<double>(first + done);
    for (const Panel& panel : panels_) {
      FillKernel(panel.middle, panel.half_width, start, kernel.leftCols(lags));
      MultiplyInto(panel.coefficients.middleRows(first_row, rows), kernel.leftCols(lags), 1,
                   sum.middleCols(done, lags));
    }
  }
  return sum;
}

}  // namespace spu
