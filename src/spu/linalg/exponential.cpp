#include "spu/linalg/exponential.h"

#include <bit>
#include <cmath>

#include "spu/base/error.h"
#include "spu/linalg/dense.h"

namespace spu {
namespace {

// The (5, 5) Padé approximant of e^X is exact to rounding where ‖X‖₁ ≤ 0.25 (Higham, 2005).
constexpr double kPadeNorm = 0.25;
constexpr double kC1 = 1.0 / 2, kC2 = 1.0 / 9, kC3 = 1.0 / 72, kC4 = 1.0 / 1008, kC5 = 1.0 / 30240;

int Halvings(const Matrix& a, double down_to) {
  const double norm = a.cwiseAbs().colwise().sum().maxCoeff();
  if (!std::isfinite(norm)) Refuse("the system's matrix is not finite");
  return norm > down_to ? static_cast<int>(std::ceil(std::log2(norm / down_to))) : 0;
}

/// A B + B A.
Matrix Anticommutator(const Matrix& a, const Matrix& b) {
  Matrix sum = Product(a, b);
  MultiplyInto(b, a, 1, sum);
  return sum;
}

}  // namespace

Exponential::Exponential(const Matrix& a, int trapezoid_steps) : trapezoid_(trapezoid_steps > 0) {
  const Matrix identity = Matrix::Identity(a.rows(), a.rows());
  const auto steps = static_cast<unsigned>(trapezoid_steps);
  const int squarings =
      trapezoid_ ? static_cast<int>(std::bit_width(steps)) - 1 : Halvings(a, kPadeNorm);
  fraction_ = trapezoid_ ? 1.0 / trapezoid_steps : std::ldexp(1.0, -squarings);
  x_ = a * fraction_;
  Matrix even = identity;
  odd_ = kC1 * identity;
  if (!trapezoid_) {
    x2_ = Product(x_, x_);
    x4_ = Product(x2_, x2_);
    even += kC2 * x2_ + kC4 * x4_;
    odd_ += kC3 * x2_ + kC5 * x4_;
  }
  const Matrix u = Product(x_, odd_);
  inverse_denominator_ = Inverse(even - u);
  first_ = 2 * Product(inverse_denominator_, u);

  Matrix power = first_;
  for (int bit = squarings - 1; bit >= 0; --bit) {
    stages_.push_back({power, true});
    power = 2 * power + Product(power, power);
    if (trapezoid_ && (steps >> bit & 1U) != 0) {
      stages_.push_back({power, false});
      power += first_ + Product(power, first_);
    }
  }
  value_ = identity + power;
}

Matrix Exponential::Derivative(const Matrix& e) const {
  const Matrix dx = e * fraction_;
  Matrix du = Product(dx, odd_);
  Matrix d_even = Matrix::Zero(e.rows(), e.cols());
  if (!trapezoid_) {
    const Matrix dx2 = Anticommutator(x_, dx);
    const Matrix dx4 = Anticommutator(x2_, dx2);
    d_even = kC2 * dx2 + kC4 * dx4;
    MultiplyInto(x_, kC3 * dx2 + kC5 * dx4, 1, du);
  }
  const Matrix d_first = Product(inverse_denominator_, 2 * du - Product(d_even - du, first_));
  Matrix d = d_first, next;
  for (const Stage& stage : stages_) {
    if (stage.squares) {
      next = d;
      MultiplyInto(stage.before, d, 2, next);
      MultiplyInto(d, stage.before, 1, next);
      d.swap(next);
    } else {
      d += d_first + Product(d, first_) + Product(stage.before, d_first);
    }
  }
  return d;
}

Flow::Flow(const Matrix& a) : a_(a) {
  // Over a time in which the norm is this small, four terms of the series are exact to rounding.
  constexpr double kSmall = 1e-3;
  const double norm = a.cwiseAbs().colwise().sum().maxCoeff();
  const int halvings = norm > kSmall ? static_cast<int>(std::ceil(std::log2(norm / kSmall))) : 0;
  const Matrix x = std::ldexp(1.0, -halvings) * a;
  Matrix less_one = x / 4;
  for (const double order : {3.0, 2.0, 1.0}) less_one = (x + Product(x, less_one)) / order;
  halvings_.push_back(less_one);
  for (int k = 0; k < halvings; ++k)
    halvings_.push_back(2 * halvings_.back() + Product(halvings_.back(), halvings_.back()));
}

Matrix Flow::Rows(Matrix rows, double t) const {
  double step = 1;
  for (auto power = halvings_.rbegin(); power != halvings_.rend(); ++power, step /= 2) {
    for (; t >= step; t -= step) rows += Product(rows, *power);
  }
  Matrix term = rows;
  for (int order = 1; order <= 4 && t > 0; ++order) rows += term = Product(term, a_) * (t / order);
  return rows;
}

ExactStep Discretize(const Matrix& a, const Matrix& d, double step) {
  const int halvings = Halvings(a * step, kPadeNorm);
  const double small = std::ldexp(step, -halvings);
  const Matrix x = a * small;
  // Taylor series of e^X − I, and of the noise: the sum of (X · + · Xᵀ)ᵏ D h / (k + 1)!.
  Matrix growth = x, growth_term = x;
  Matrix noise = d * small, noise_term = noise;
  for (int k = 2; k <= 15; ++k) {
    growth_term = Product(x, growth_term) / k;
    growth += growth_term;
    const Matrix half = Product(x, noise_term) / k;
    noise_term = half + half.transpose();
    noise += noise_term;
  }
  const Matrix identity = Matrix::Identity(a.rows(), a.rows());
  for (int i = 0; i < halvings; ++i) {
    noise += Congruence(identity + growth, noise);
    growth = 2 * growth + Product(growth, growth);
  }
  return {identity + growth, Symmetrized(noise)};
}

}  // namespace spu
