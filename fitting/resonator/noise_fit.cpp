#include "fitting/resonator/noise_fit.h"

#include <array>

#include "fitting/data/spectra/whittle.h"

namespace spu {
namespace {

/// A spectrum with more bins than this is pooled where its model is flat: over a share of the
/// distance to the nearest peak that bends the pool's mean by under 0.01%.
constexpr Index kFewBins = 1500;
constexpr double kPoolShare = 1.0 / 64;

SpectralDataset PooledDataset(const NoiseSpectrum& spectrum, const NoiseShape& shape) {
  const Vector& hz = spectrum.frequency_hz;
  std::vector<Index> edges = {0};
  while (edges.back() < hz.size()) {
    const double from = hz[edges.back()];
    double reach = hz.size() > kFewBins ? from : 0;
    for (const NoiseShape::Peak& peak : shape.peaks)
      reach = std::min(reach, std::hypot(from - peak.mode.hz, peak.mode.WidthHz() / 2));
    edges.push_back(
        std::upper_bound(hz.begin() + edges.back() + 1, hz.end(), from + kPoolShare * reach) -
        hz.begin());
  }
  const Index pools = std::ssize(edges) - 1;
  SpectralDataset dataset;
  dataset.channels = {0};
  dataset.weight = WeightOf(spectrum.scatter);
  dataset.counts = Vector::NullaryExpr(pools, [&](Index i) { return edges[i + 1] - edges[i]; });
  const auto means = [&](const Vector& values) -> Vector {
    return Vector::NullaryExpr(
        pools, [&](Index i) { return values.segment(edges[i], edges[i + 1] - edges[i]).mean(); });
  };
  dataset.frequency_hz = means(hz);
  dataset.measured = means(spectrum.density).transpose();
  return dataset;
}

Likelihood LikelihoodOf(const SpectralDataset& dataset, const Observed& observed,
                        const NoiseShape& start, const Allowances& allowances = Allowances()) {
  NoiseShape peaks_alone = start;
  peaks_alone.floor = 0;
  peaks_alone.slopes.reset();
  const std::vector<Unknown> unknowns = start.AsUnknowns(
      peaks_alone.Densities(observed, dataset.frequency_hz)[0].minCoeff(), allowances);
  return {unknowns, [=](const Vector& values, bool with_derivatives, bool in_bands) {
            return Whittle(
                dataset,
                start.At(values).Densities(observed, dataset.frequency_hz,
                                           with_derivatives ? unknowns : std::vector<Unknown>()),
                in_bands);
          }};
}

/// Linear between the points, and level beyond them.
Vector Interpolated(const Vector& from, const Vector& values, const Vector& to) {
  Vector result(to.size());
  for (Index k = 0, i = 0; k < to.size(); ++k) {
    while (i + 2 < from.size() && from[i + 1] < to[k]) ++i;
    const double share = std::clamp((to[k] - from[i]) / (from[i + 1] - from[i] + 1e-300), 0.0, 1.0);
    result[k] = (1 - share) * values[i] + share * values[i + 1];
  }
  return result;
}

double Deviance(const Eigen::ArrayXd& ratios) { return (ratios - 1 - ratios.log()).sum(); }

}  // namespace

NoiseSpectrum NoiseSpectrum::Within(const Band& band) const {
  const auto begin = std::lower_bound(frequency_hz.begin(), frequency_hz.end(), band.low_hz);
  const Index first = begin - frequency_hz.begin(),
              count = std::upper_bound(begin, frequency_hz.end(), band.high_hz) - begin;
  return {observed,
          frequency_hz.segment(first, count),
          density.segment(first, count),
          scatter,
          scatter_known,
          averages};
}

double NoiseFit::LogRatioOver(const NoiseFit& other) const {
  return std::max(WeightOf(spectrum.scatter), WeightOf(other.spectrum.scatter)) *
         (other.deviance - deviance);
}

double NoiseFit::LogRatioOverFlat() const {
  return WeightOf(spectrum.scatter) *
         (Deviance(spectrum.density / spectrum.density.mean()) - deviance);
}

Likelihood NoiseFit::WithAllowances(const Allowances& allowances) const {
  return LikelihoodOf(PooledDataset(spectrum, shape), spectrum.observed, ShapeWithAllowances(),
                      allowances);
}

NoiseShape NoiseFit::ShapeWithAllowances() const {
  NoiseShape whole = shape;
  const Band band = spectrum.Whole();
  if (!whole.slopes)
    whole.slopes = {std::clamp(shape.peaks[0].mode.hz, band.low_hz, band.high_hz), band.high_hz};
  return whole;
}

NoiseFit FitNoise(NoiseSpectrum spectrum, const NoiseShape& start) {
  constexpr std::array kIterations = {40, 200};
  NoiseShape shape = start;
  Optimum optimum;
  Vector model;
  // The second round has the pools that suit the peaks as they are, and the bins' true weight.
  for (int round = 0; round < 2; ++round) {
    const SpectralDataset dataset = PooledDataset(spectrum, shape);
    optimum = Maximize({LikelihoodOf(dataset, spectrum.observed, shape)}, kIterations.at(round));
    shape = shape.At(optimum.values);
    if (round == 0 && spectrum.scatter_known) continue;
    model = Interpolated(dataset.frequency_hz,
                         shape.Densities(spectrum.observed, dataset.frequency_hz)[0].transpose(),
                         spectrum.frequency_hz);
    if (round == 0)
      spectrum.scatter = EstimateScatter(spectrum.density.cwiseQuotient(model), spectrum.averages);
  }
  const Vector ratios = spectrum.density.cwiseQuotient(model);
  const SpectrumTest test(ratios, spectrum.scatter, spectrum.scatter_known || spectrum.averages);
  return {std::move(spectrum), shape, optimum, model, test, Deviance(ratios)};
}

}  // namespace spu
