#include <algorithm>
#include <memory>

#include "fitting/core/statistics.h"
#include "fitting/data/spectra/line_search.h"
#include "fitting/data/spectra/model_spectra.h"
#include "fitting/data/spectra/noise_data.h"
#include "fitting/data/spectra/own_lines.h"
#include "fitting/data/spectra/set_aside.h"
#include "spu/base/error.h"

namespace spu {
namespace {

/// The search for a start looks at no more frequencies than this.
constexpr Index kMostRoughBins = 1000;
constexpr Index kMostBins = 1 << 17;

/// An analyser gives no cross spectra, so each probe is a dataset of its own.
class AnalyserData : public NoiseData {
 public:
  AnalyserData(const AnalyserSpectra& spectra, Instruments instruments, NoiseOptions options)
      : spectra_(spectra), instruments_(std::move(instruments)), options_(std::move(options)) {
    const Vector& hz = spectra.frequency_hz;
    for (int k = 0; k < hz.size(); ++k) {
      // Taking off each segment's mean lowers the first bins, and the last is not doubled.
      const bool spoilt =
          spectra.sample_rate_hz &&
          ((k == 1 && hz[0] == 0) || hz[k] >= *spectra.sample_rate_hz * (0.5 - 1e-9));
      if (hz[k] > 0 && !spoilt && (spectra.density.row(k).array() > 0).all()) usable_.push_back(k);
    }
    if (usable_.size() < 2) Refuse("the spectra have no frequencies with a signal");
    scatter_ = spectra.averages ? 1 / *spectra.averages
                                : RobustScatter(spectra.density(usable_, Eigen::all));
    lines_ = FindEveryLine(hz(usable_), spectra.density(usable_, Eigen::all), scatter_, false);
  }

  SpectralDatasets Rough(const State& /*state*/, int /*most_segment*/,
                         SureLines /*lines*/) override {
    SpectralDatasets rough = DatasetsFor(WithoutWanderingSpurs(lines_));
    for (SpectralDataset& dataset : rough.datasets) {
      const auto bins = std::ssize(dataset.bins);
      std::vector<bool> out(bins);
      for (Index k = 0; k < bins; ++k)
        out[k] = k % std::max<Index>(1, std::min(bins / kMostRoughBins, k / 50)) != 0;
      dataset.Remove(out);
    }
    return rough;
  }

  SpectralDatasets Fine(const State& state, int /*most_segment*/) override {
    std::vector<Line> foreign = lines_;
    if (!foreign.empty()) {
      Matrix model(usable_.size(), spectra_.density.cols());
      for (int probe = 0; probe < model.cols(); ++probe)
        model.col(probe) = ModelSpectra(state, WholeDataset(probe))[0].transpose();
      KeepOnlyForeign(foreign, spectra_.frequency_hz(usable_), model,
                      ResonancesSeen(state, WholeDataset(0)), scatter_);
    }
    SpectralDatasets fine = DatasetsFor(foreign);
    Weigh(state, fine.datasets);
    return fine;
  }

  bool WantsFiner(const State& /*state*/) override { return false; }

 private:
  SpectralDataset WholeDataset(int probe) const {
    SpectralDataset dataset({0, spectra_.setting, {probe}, 0, {}, instruments_.sample_rate_hz});
    dataset.first_floor = options_.first_floor;
    dataset.frequency_hz = spectra_.frequency_hz;
    dataset.bins = usable_;
    dataset.measured =
        spectra_.density(usable_, probe).transpose() * (instruments_.sample_rate_hz / 2);
    dataset.aliased = spectra_.sample_rate_hz && !options_.filtered;
    dataset.scatter = Vector::Constant(1, scatter_);
    dataset.scatter_known = spectra_.averages.has_value();
    dataset.weight = WeightOf(dataset.scatter);
    return dataset;
  }

  SpectralDatasets DatasetsFor(const std::vector<Line>& lines) const {
    SpectralDatasets all;
    for (int probe = 0; probe < spectra_.density.cols(); ++probe) {
      SpectralDataset& dataset = all.datasets.emplace_back(WholeDataset(probe));
      KeepToBand(options_.band, options_.excluded, dataset);
      SetLinesAside(lines, instruments_.names, dataset, all.lines);
      if (std::ssize(dataset.bins) > kMostBins)
        Refuse("the spectra have {} frequencies, and a fit's limit is {}; choose some with --band",
               dataset.bins.size(), kMostBins);
    }
    return all;
  }

  /// Takes each dataset's scatter from its residuals. Probes that were recorded together scatter
  /// together, and then count for less than their number.
  void Weigh(const State& state, std::vector<SpectralDataset>& datasets) const {
    // A difference from a bin further on is free of any smooth misfit.
    constexpr Index kApart = 4;
    Matrix differences(std::ssize(datasets[0].bins) - kApart, datasets.size());
    for (Index v = 0; v < differences.cols(); ++v) {
      SpectralDataset& dataset = datasets[v];
      const Vector ratios =
          dataset.measured.cwiseQuotient(ModelSpectra(state, dataset)[0]).transpose();
      dataset.scatter = EstimateScatter(ratios / ratios.mean(), spectra_.averages);
      differences.col(v) =
          (ratios.tail(differences.rows()) - ratios.head(differences.rows())).normalized();
    }
    const Matrix correlations = differences.transpose().lazyProduct(differences).cwiseMax(0);
    for (Index v = 0; v < differences.cols(); ++v)
      datasets[v].weight = WeightOf(datasets[v].scatter) / std::max(1.0, correlations.col(v).sum());
  }

  const AnalyserSpectra& spectra_;
  Instruments instruments_;
  NoiseOptions options_;
  std::vector<int> usable_;
  double scatter_ = 0;
  std::vector<Line> lines_;
};

}  // namespace

std::unique_ptr<NoiseData> DataOf(const AnalyserSpectra& spectra, const System& system,
                                  const NoiseOptions& options) {
  return std::make_unique<AnalyserData>(spectra, system.instruments, options);
}

}  // namespace spu
