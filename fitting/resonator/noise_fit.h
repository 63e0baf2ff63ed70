#pragma once

#include "fitting/core/statistics.h"
#include "fitting/resonator/noise_model.h"
#include "spu/board/allowances.h"

/// The fit of noise-driven modes to one band of one spectrum.
namespace spu {

struct NoiseSpectrum {
  Observed observed;
  Vector frequency_hz, density;
  /// As SpectralDataset has them. If it is not known, it is a first guess.
  Vector scatter;
  bool scatter_known = false;
  /// The user's number of averages, which fixes the variance but not the correlation of the bins.
  std::optional<double> averages;

  Band Whole() const { return {frequency_hz[0], frequency_hz[frequency_hz.size() - 1]}; }
  NoiseSpectrum Within(const Band& band) const;
};

struct NoiseFit {
  NoiseSpectrum spectrum;
  NoiseShape shape;
  Optimum optimum;
  Vector model;
  /// Of the residuals, which the spectrum's scatter has been estimated from if it was not known.
  SpectrumTest test;
  /// The cost of each bin for a weight of 1, so that fits of one band can be compared.
  double deviance = 0;

  /// The other shapes and bands that may be right.
  std::vector<OtherMode> others;

  /// The search for a band is this much keener than the test of fit, so that its result passes
  /// that.
  static constexpr double kKeener = 4;
  bool Passes() const {
    return test.p_value > kKeener * policy::kFalseMisfit || test.excess < policy::kNegligibleMisfit;
  }

  /// The likelihood for the final fit, which allows for a source's slope and a filter's droop, and
  /// the shape that its unknowns are those of.
  Likelihood WithAllowances(const Allowances& allowances) const;
  NoiseShape ShapeWithAllowances() const;

  /// How much likelier than another fit of the same bins this is, as a logarithm.
  double LogRatioOver(const NoiseFit& other) const;
  /// The same over a spectrum that is flat.
  double LogRatioOverFlat() const;
};

/// By the Whittle likelihood. Throws Error if the start is not possible.
NoiseFit FitNoise(NoiseSpectrum spectrum, const NoiseShape& start);

}  // namespace spu
