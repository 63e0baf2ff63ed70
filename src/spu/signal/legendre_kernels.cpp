#include "spu/signal/legendre_kernels.h"

#include <array>
#include <cmath>
#include <complex>

#include "spu/base/pi.h"

// Vectors are kept in arrays here, which cannot hold those whose size is known only at run time.
#define HWY_DISABLED_TARGETS (HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | HWY_RVV)
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "spu/signal/legendre_kernels.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace spu::kernels::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;
using TimeTag = hn::CappedTag<double, kLegendreTimes>;
using Times = hn::Vec<TimeTag>;
using Bessels = std::array<Times, kLegendreOrders>;

/// size · e^(2πi rate t), for one vector of times after another.
class Rotation {
 public:
  Rotation(double size, double rate, double start) {
    const TimeTag d;
    std::array<double, kLegendreTimes> reals{}, imaginaries{};
    const std::complex<double> step = Turn(rate);
    std::complex<double> turn = size * Turn(rate * start);
    for (size_t lane = 0; lane < hn::Lanes(d); ++lane, turn *= step) {
      reals[lane] = turn.real();
      imaginaries[lane] = turn.imag();
    }
    real = hn::LoadU(d, reals.data());
    imaginary = hn::LoadU(d, imaginaries.data());
    stride_ = Turn(rate * static_cast<double>(hn::Lanes(d)));
  }

  void Advance() {
    const Times a = hn::Set(TimeTag(), stride_.real()), b = hn::Set(TimeTag(), stride_.imag()),
                before = real;
    real = real * a - imaginary * b;
    imaginary = before * b + imaginary * a;
  }

  Times real, imaginary;

 private:
  static std::complex<double> Turn(double cycles) {
    return std::polar(1.0, kTwoPi * (cycles - std::floor(cycles)));
  }

  std::complex<double> stride_;
};

/// The spherical Bessel functions of x, given e^(ix), by their recurrence. Upward, that is stable
/// as far as the order |x|.
HWY_INLINE Bessels Upward(Times x, const Rotation& turn) {
  const TimeTag d;
  const Times inverse = hn::Set(d, 1) / x;
  Bessels j;
  j[0] = turn.imaginary * inverse;
  j[1] = (j[0] - turn.real) * inverse;
  for (int n = 2; n < kLegendreOrders; ++n)
    j[n] = hn::Set(d, 2 * n - 1) * inverse * j[n - 1] - j[n - 2];
  return j;
}

/// Miller's method, for a smaller x: any start far enough above leads down to the right ratios. It
/// works on jₙ (2n + 1)!! / xⁿ, which is near 1 however small x is.
HWY_INLINE Bessels Downward(Times x, const Rotation& turn) {
  constexpr int kStart = 27;
  const TimeTag d;
  const Times square = x * x;
  Bessels j;
  Times above = hn::Set(d, 1), here = above;
#pragma GCC unroll 32
  for (int n = kStart; n > 0; --n) {
    const Times below = here - square * hn::Set(d, 1.0 / ((2 * n + 1) * (2 * n + 3))) * above;
    above = here;
    here = below;
    if (n <= kLegendreOrders) j[n - 1] = here;
  }
  // The scale is that which gives sin x = x j₀ and cos x = j₀ − x j₁.
  const Times sine = x * j[0], cosine = j[0] - square * j[1] * hn::Set(d, 1.0 / 3);
  Times scale = (turn.imaginary * sine + turn.real * cosine) / (sine * sine + cosine * cosine);
#pragma GCC unroll 32
  for (int n = 0; n < kLegendreOrders; ++n) {
    j[n] = j[n] * scale;
    scale = scale * x * hn::Set(d, 1.0 / (2 * n + 3));
  }
  return j;
}

void IntegrateLanes(const double* legendre, double centre, double half_width, double start,
                    ptrdiff_t count, double* into) {
  const TimeTag d;
  Rotation middle(2 * half_width, centre, start), edge(1, half_width, start);
  for (ptrdiff_t row = 0; row < count; row += static_cast<ptrdiff_t>(hn::Lanes(d))) {
    const Times x = hn::Set(d, kTwoPi * half_width) *
                    (hn::Iota(d, 0) + hn::Set(d, start + static_cast<double>(row)));
    const auto small = hn::Abs(x) < hn::Set(d, kLegendreOrders - 1);
    Bessels j = Upward(x, edge);
    if (!hn::AllFalse(d, small)) {
      const Bessels others = Downward(x, edge);
      for (int n = 0; n < kLegendreOrders; ++n) j[n] = hn::IfThenElse(small, others[n], j[n]);
    }
    // On -1 to 1, the n-th Legendre polynomial times e^(ixt) integrates to 2 iⁿ jₙ(x).
    // The points lie in mirrored pairs, whose odd orders have opposite signs.
    for (int point = 0; point < kLegendreOrders / 2; ++point) {
      Times even = hn::Zero(d), odd = even;
#pragma GCC unroll 32
      for (int n = 0; n < kLegendreOrders; ++n) {
        Times& sum = n % 2 == 0 ? even : odd;
        const Times coefficient = hn::Set(d, legendre[n * kLegendreOrders + point]);
        sum =
            n % 4 < 2 ? hn::MulAdd(coefficient, j[n], sum) : hn::NegMulAdd(coefficient, j[n], sum);
      }
      for (const int column : {point, kLegendreOrders - 1 - point}) {
        double* real = into + column * count + row;
        hn::StoreU(even * middle.real - odd * middle.imaginary, d, real);
        hn::StoreU(hn::Neg(even * middle.imaginary + odd * middle.real), d,
                   real + kLegendreOrders * count);
        odd = hn::Neg(odd);
      }
    }
    middle.Advance();
    edge.Advance();
  }
}

}  // namespace spu::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace spu::kernels {

HWY_EXPORT(IntegrateLanes);

void IntegratePanel(const double* legendre, double centre, double half_width, double start,
                    ptrdiff_t count, double* into) {
  HWY_DYNAMIC_DISPATCH(IntegrateLanes)(legendre, centre, half_width, start, count, into);
}

}  // namespace spu::kernels
#endif
