#pragma once

#include <cstddef>

namespace spu::kernels {

/// The Legendre polynomials that a panel has, and the times that are worked out side by side.
constexpr int kLegendreOrders = 12, kLegendreTimes = 8;

/// Re ∫ X(u) e^(2πi u t) du over a panel, for each X that is a polynomial with the value 1 at one
/// of Gauss's points and 0 at the others, and then for i times each. Each X has a column of `into`,
/// with a row for each of `count` times from `start` on, 1 apart. `count` is a multiple of
/// kLegendreTimes. `legendre` has those polynomials' Legendre coefficients, with a column for each
/// order.
void IntegratePanel(const double* legendre, double centre, double half_width, double start,
                    ptrdiff_t count, double* into);

}  // namespace spu::kernels
