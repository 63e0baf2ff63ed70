#include "spu/readout/rounding.h"

namespace spu {

std::optional<std::pair<Index, Index>> RoundedAlike(const Matrix& covariance, int most_ratio,
                                                    double margin) {
  for (Index i = 0; i < covariance.rows(); ++i) {
    for (Index j = 0; j < i; ++j) {
      for (int a = 1; a <= most_ratio; ++a) {
        for (int b = 1; b <= most_ratio; ++b) {
          const double apart = a * a * covariance(i, i) + b * b * covariance(j, j) -
                               2 * a * b * std::abs(covariance(i, j));
          if (apart < margin * margin) return std::pair(i, j);
        }
      }
    }
  }
  return std::nullopt;
}

double Lumpiness(const Vector& codes) {
  constexpr int kOrder = 8;
  constexpr double kGain = 12870;  // Of that difference on white noise: 16 choose 8.
  const double lowest = codes.minCoeff(), span = codes.maxCoeff() - lowest;
  if (!(span < 1 << 17)) return 0;
  const double each = 1 / static_cast<double>(codes.size());
  Vector shares = Vector::Zero(std::lround(span) + 1 + kOrder);
  for (const double code : codes) shares[std::lround(code - lowest)] += each;
  for (int order = 0; order < kOrder; ++order) {
    for (Index i = shares.size() - 1; i > 0; --i) shares[i] -= shares[i - 1];
  }
  return std::max(0.0, shares.squaredNorm() / kGain - each);
}

}  // namespace spu
