#pragma once

#include <cmath>
#include <numbers>
#include <optional>

#include "spu/linalg/matrix.h"

/// Tests of whether residuals are larger than chance. `scatter` is their covariance between bins
/// 0, 1, 2, ... apart.
namespace spu {

/// A sum of squared residuals with its mean and variance under a right model. Sums add.
struct SquareSum {
  double sum = 0, mean = 0, variance = 0;
  /// The sum that a misfit of 100% in each spectrum would add.
  double of_unit_misfit = 0;
  /// Where the weights come from the residuals: the sigma of `mean`, which all sums share.
  double of_weights = 0;

  SquareSum() = default;
  /// `residuals` has a column for each bin, and covers so many cells' spectra.
  SquareSum(const Eigen::Ref<const Matrix>& residuals, const Vector& scatter, Index cells);
  SquareSum& operator+=(const SquareSum& other);

  double Reduced() const { return mean > 0 ? sum / mean : 1; }
  /// From the gamma distribution of the same mean and variance. Less scatter than chance is no
  /// misfit.
  double PValue() const;
  /// The rms misfit beyond chance.
  double Excess() const;
};

/// The run of bins whose mean ratio of measured to modelled power is the least likely.
struct WorstBand {
  Index first = 0, count = 0;
  double ratio = 1;
  /// Two-sided, and multiplied by the number of bands that were tried.
  double p_value = 1;
};
WorstBand ScanBands(const Vector& ratios, const Vector& scatter);

/// The test of one channel's spectrum, from its ratios of measured to modelled power.
struct SpectrumTest {
  /// If the scatter was estimated from these very ratios, only their bands can tell anything.
  SpectrumTest(const Vector& ratios, const Vector& scatter, bool scatter_known);

  WorstBand band;
  SquareSum squares;
  double p_value = 1;
  /// The rms misfit beyond chance.
  double excess = 0;
};

/// The covariance between bins, from how ratios differ with distance. A smooth misfit hardly shows
/// there. `averages` gives the variance, if it is known.
Vector EstimateScatter(const Vector& ratios, std::optional<double> averages);

/// The independent periodogram values that one bin with this scatter stands for.
inline double WeightOf(const Vector& scatter) { return 1 / (2 * scatter.sum() - scatter[0]); }

/// The variance of the mean of `count` neighbouring bins.
double BandVariance(const Vector& scatter, Index count);

/// Of an even count, the upper of the two in the middle.
double Median(Vector values);
/// A normal variable's sigma, over the median of its size.
constexpr double kSigmaOverMedian = 1.4826;

/// The chance that a chi-squared variable of so many degrees of freedom exceeds `value`.
double ChiSquaredTail(double value, double degrees);

/// The probability of a claim that was as likely as not beforehand: if the data are likelier under
/// it by this log likelihood ratio, or if a measurement lies so many sigmas on its side of a limit.
inline double ChanceOfLogRatio(double log_ratio) { return 1 / (1 + std::exp(-log_ratio)); }
inline double ChanceOfSigmas(double sigmas) { return std::erfc(-sigmas / std::numbers::sqrt2) / 2; }

/// The distance from its mean, in sigmas, that a normal variable exceeds with this chance.
double SigmasOfTails(double chance);

}  // namespace spu
