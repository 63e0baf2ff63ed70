#include "spu/signal/resample.h"

#include <cmath>
#include <numbers>

#include "spu/base/error.h"
#include "spu/linalg/dense.h"

namespace spu {
namespace {

constexpr int kTaps = 2 * kInterpolationReach;
/// A line between the weights of so many fractions is as exact as the window.
constexpr int kFractions = 1024;
constexpr double kKaiserBeta = 11;

/// A column of weights for each fraction from 0 to 1.
const Matrix& Weights() {
  static const Matrix weights = Matrix::NullaryExpr(kTaps, kFractions + 1, [](Index tap, Index k) {
    const double x =
        static_cast<double>(tap + 1 - kInterpolationReach) - static_cast<double>(k) / kFractions;
    const double sinc = x == 0 ? 1 : std::sin(std::numbers::pi * x) / (std::numbers::pi * x);
    const double inside = std::max(0.0, 1 - std::pow(x / kInterpolationReach, 2));
    return sinc * std::cyl_bessel_i(0, kKaiserBeta * std::sqrt(inside)) /
           std::cyl_bessel_i(0, kKaiserBeta);
  });
  return weights;
}

}  // namespace

Vector Resampled(const Vector& values, double first, double spacing, Index count) {
  Vector resampled(count);
  for (Index k = 0; k < count; ++k) {
    const double place = (first + static_cast<double>(k) * spacing) * kFractions;
    const auto below = static_cast<Index>(place);
    const Index start = below / kFractions + 1 - kInterpolationReach, column = below % kFractions;
    if (start < 0 || start + kTaps > values.size()) Fail("a position is too near to an end");
    const auto near = values.segment(start, kTaps);
    resampled[k] = std::lerp(Weights().col(column).dot(near), Weights().col(column + 1).dot(near),
                             place - static_cast<double>(below));
  }
  return resampled;
}

Vector Upsampled(const Vector& values, int factor) {
  Matrix weights(factor, kTaps);
  for (int k = 0; k < factor; ++k) {
    const int column = k * kFractions / factor;
    const double beyond = static_cast<double>(k * kFractions % factor) / factor;
    weights.row(k) = (1 - beyond) * Weights().col(column) + beyond * Weights().col(column + 1);
  }
  // Each column of this view starts one value after the last.
  const Eigen::Map<const Matrix, 0, Eigen::OuterStride<1>> near(values.data(), kTaps,
                                                                values.size() - kTaps + 1);
  return Product(weights, Matrix(near)).reshaped();
}

}  // namespace spu
