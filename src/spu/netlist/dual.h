#pragma once

#include <cstdint>
#include <utility>
#include <vector>

namespace spu {

/// Identifies a parameter to code that need not know what the parameter is.
using ParameterKey = int64_t;

/// A dual number: a value that carries its derivatives by the parameters that it depends on.
/// Arithmetic applies the chain rule, so a part whose value is a formula can still be fitted.
struct Dual {
  double value = 0;
  std::vector<std::pair<ParameterKey, double>> slopes;

  Dual() = default;
  Dual(double constant) : value(constant) {}  // NOLINT(google-explicit-constructor)
  Dual(double at, ParameterKey key, double slope) : value(at), slopes{{key, slope}} {}

  /// The derivative by one parameter, which is 0 if the value does not depend on it.
  double By(ParameterKey key) const {
    for (const auto& slope : slopes) {
      if (slope.first == key) return slope.second;
    }
    return 0;
  }

  /// Adds `factor` times the derivatives of `other` to this number's, and leaves the value alone.
  Dual& AddSlopes(double factor, const Dual& other) {
    for (const auto& added : other.slopes) {
      auto own = slopes.begin();
      while (own != slopes.end() && own->first != added.first) ++own;
      if (own == slopes.end()) own = slopes.insert(own, {added.first, 0});
      own->second += factor * added.second;
    }
    return *this;
  }
};

/// f(x), given the function's value and its derivative there.
inline Dual Chain(double value, double derivative, const Dual& x) {
  return std::move(Dual(value).AddSlopes(derivative, x));
}

inline Dual operator-(const Dual& a) { return Chain(-a.value, -1, a); }
inline Dual operator+(const Dual& a, const Dual& b) {
  return std::move(Chain(a.value + b.value, 1, a).AddSlopes(1, b));
}
inline Dual operator-(const Dual& a, const Dual& b) {
  return std::move(Chain(a.value - b.value, 1, a).AddSlopes(-1, b));
}
inline Dual operator*(const Dual& a, const Dual& b) {
  return std::move(Chain(a.value * b.value, b.value, a).AddSlopes(a.value, b));
}
inline Dual operator/(const Dual& a, const Dual& b) {
  const double ratio = a.value / b.value;
  return std::move(Chain(ratio, 1 / b.value, a).AddSlopes(-ratio / b.value, b));
}

}  // namespace spu
