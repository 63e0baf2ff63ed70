#include "fitting/core/statistics.h"

#include <numbers>

#include <boost/math/special_functions/erf.hpp>

#include <boost/math/special_functions/gamma.hpp>

namespace spu {
namespace {

/// Far out in a tail, a factor of the result may overflow though the result is plainly 0 or 1.
using NoOverflow = boost::math::policies::policy<
    boost::math::policies::overflow_error<boost::math::policies::ignore_error>>;

/// The smaller tail of a gamma variable of mean 1, doubled.
double TwoSided(double ratio, double variance) {
  const double shape = 1 / variance, x = std::clamp(ratio, 1e-30, 1e30) * shape;
  if (shape > 1e6) return std::erfc(std::abs(std::cbrt(ratio) - 1) * 3 / std::sqrt(2 * variance));
  return 2 * (ratio > 1 ? boost::math::gamma_q(shape, x, NoOverflow())
                        : boost::math::gamma_p(shape, x, NoOverflow()));
}

}  // namespace

double Median(Vector values) {
  const auto middle = values.begin() + values.size() / 2;
  std::nth_element(values.begin(), middle, values.end());
  return *middle;
}

double ChiSquaredTail(double value, double degrees) {
  if (!(value > 0 && degrees > 0)) return 1;
  return value > 100 * degrees + 2000 ? 0
                                      : boost::math::gamma_q(degrees / 2, value / 2, NoOverflow());
}

double SigmasOfTails(double chance) { return std::numbers::sqrt2 * boost::math::erfc_inv(chance); }

SquareSum::SquareSum(const Eigen::Ref<const Matrix>& residuals, const Vector& scatter, Index cells)
    : sum(residuals.squaredNorm() / scatter[0]),
      mean(static_cast<double>(residuals.size())),
      of_unit_misfit(static_cast<double>(cells * residuals.cols()) / scatter[0]) {
  const double neighbours = 2 * scatter.squaredNorm() / (scatter[0] * scatter[0]) - 1;
  // With few averages a Wishart matrix has heavier tails than a Gaussian.
  variance = 2 * mean * neighbours * (1 + 6 * static_cast<double>(cells) * scatter[0]);
}

SquareSum& SquareSum::operator+=(const SquareSum& other) {
  sum += other.sum;
  mean += other.mean;
  variance += other.variance;
  of_unit_misfit += other.of_unit_misfit;
  of_weights += other.of_weights;
  return *this;
}

double SquareSum::PValue() const {
  const double all = variance + of_weights * of_weights;
  return mean > 0 ? ChiSquaredTail(2 * sum * mean / all, 2 * mean * mean / all) : 1;
}

double SquareSum::Excess() const {
  return sum > mean ? std::sqrt((sum - mean) / of_unit_misfit) : 0;
}

double BandVariance(const Vector& scatter, Index count) {
  double total = static_cast<double>(count) * scatter[0];
  for (Index apart = 1; apart < std::min(count, scatter.size()); ++apart)
    total += 2 * static_cast<double>(count - apart) * scatter[apart];
  return total / static_cast<double>(count * count);
}

SpectrumTest::SpectrumTest(const Vector& ratios, const Vector& scatter, bool scatter_known)
    : band(ScanBands(ratios, scatter * (scatter_known ? 1 : 1 + 6 / std::sqrt(ratios.size())))),
      squares((ratios.array() - 1).matrix().transpose(), scatter, 1),
      p_value(std::min(band.p_value, scatter_known ? squares.PValue() : 1)) {
  const double off = std::abs(band.ratio - 1);
  excess = std::max(squares.Excess(), off * std::sqrt(static_cast<double>(band.count) /
                                                      static_cast<double>(ratios.size())));
}

Vector EstimateScatter(const Vector& ratios, std::optional<double> averages) {
  const Index size = ratios.size(), reach = std::clamp<Index>(size / 16, 1, 8);
  // A few wild bins must not pass for the scatter of all, so a difference counts for at most this
  // many times the median one.
  constexpr double kMostOverMedian = 12;
  const auto differing = [&](Index apart) {
    const Vector sizes = (ratios.tail(size - apart) - ratios.head(size - apart)).cwiseAbs();
    return sizes.cwiseMin(kMostOverMedian * Median(sizes)).squaredNorm() /
           (2 * static_cast<double>(size - apart));
  };
  const double plateau =
      std::max(1e-16, (differing(reach) + differing(reach + 1) + differing(reach + 2)) / 3);
  Vector scatter = Vector::Unit(reach, 0);
  for (Index apart = 1; apart < reach; ++apart) {
    const double correlation = 1 - differing(apart) / plateau;
    if (correlation < 2 / std::sqrt(size)) break;
    scatter[apart] = correlation;
  }
  return scatter * (averages ? 1 / *averages : plateau);
}

WorstBand ScanBands(const Vector& ratios, const Vector& scatter) {
  WorstBand worst;
  double most = -1, tried = 0;
  for (Index count = 1; count <= ratios.size(); count *= 2) {
    const double sigma = std::sqrt(BandVariance(scatter, count));
    for (Index first = 0; first + count <= ratios.size();
         first += std::max<Index>(1, count / 2), ++tried) {
      const double ratio = ratios.segment(first, count).mean();
      // The cube root of a gamma variable is close to normal, which is enough to rank bands.
      const double surprise = std::abs(std::cbrt(ratio) - 1 + sigma * sigma / 9) / sigma;
      if (surprise > most) {
        most = surprise;
        worst = {first, count, ratio};
      }
    }
  }
  if (tried > 0)
    worst.p_value =
        std::min(1.0, tried * TwoSided(worst.ratio, BandVariance(scatter, worst.count)));
  return worst;
}

}  // namespace spu
