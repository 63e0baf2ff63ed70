#include "fitting/data/spectra/spectral_dataset.h"

#include <memory>

#include "fitting/data/spectra/model_spectra.h"
#include "fitting/data/spectra/welch_estimate.h"
#include "fitting/data/spectra/whittle.h"
#include "spu/base/indices.h"

namespace spu {
namespace {

/// The floors' unknowns, and after them those of their corners.
std::vector<Unknown> WithCorners(const SpectralDataset& dataset, std::vector<Unknown> floors) {
  const double sigma = dataset.corner_sigma_hz;
  for (Index i = 0; sigma > 0 && i < dataset.Size(); ++i)
    floors.push_back({.key = dataset.Corner(i),
                      .scaling = Scaling::kLinear,
                      .unit = sigma,
                      .prior = Prior{0, sigma, 1}});
  return floors;
}

class CoarseSpectra : public Dataset {
 public:
  explicit CoarseSpectra(SpectralDataset spectra) : spectra_(std::move(spectra)) {
    spectra_.rough = true;
  }

  std::vector<ParameterKey> DependsOn(const State& state) const override {
    return spectra_.DependsOn(state);
  }

  /// Far from the truth, a floor that could turn negative would only stop steps short.
  std::vector<Unknown> OwnUnknowns(const State& state) const override {
    std::vector<Unknown> floors;
    for (Index i = 0; i < spectra_.Size(); ++i)
      floors.push_back({spectra_.Floor(i), FloorOf(state, spectra_, i)});
    return WithCorners(spectra_, std::move(floors));
  }

  std::optional<Term> Evaluate(const State& state, const std::vector<ParameterKey>& keys,
                               bool /*in_bands*/) const override {
    std::vector<Matrix> model = ModelSpectra(state, spectra_, keys);
    for (Index i = 0; i < spectra_.Size(); ++i) {
      if (const int own = PositionOf(keys, spectra_.Floor(i)); own >= 0)
        model[1 + own] *= FloorOf(state, spectra_, i);
    }
    return LogDistance(spectra_, model);
  }

 private:
  SpectralDataset spectra_;
};

}  // namespace

std::vector<ParameterKey> SpectralDataset::DependsOn(const State& state) const {
  std::vector<ParameterKey> keys = state.system->KeysOf(state.system->At(state.values, *this));
  for (Index i = 0; i < Size(); ++i) keys.push_back(Floor(i));
  for (Index i = 0; corner_sigma_hz > 0 && i < Size(); ++i) keys.push_back(Corner(i));
  if (!Aliased()) keys.push_back(DroopKey(first_floor));
  return keys;
}

std::vector<Unknown> SpectralDataset::OwnUnknowns(const State& state) const {
  constexpr double kWidthOfFloor = 100;
  const Matrix planned = measured.size() > 0 ? Matrix() : ModelSpectra(state, *this)[0];
  std::vector<Unknown> floors;
  for (Index i = 0; i < Size(); ++i) {
    // A floor's step is its channel's lowest level, which it cannot exceed.
    const double floor = std::abs(FloorOf(state, *this, i)),
                 lowest = (measured.size() > 0 ? measured : planned).row(Row(i)).minCoeff();
    floors.push_back(
        {Floor(i), floor, Scaling::kLinear, std::max({lowest, floor, 1e-100}), kWidthOfFloor});
  }
  return WithCorners(*this, std::move(floors));
}

std::optional<Term> SpectralDataset::Evaluate(const State& state,
                                              const std::vector<ParameterKey>& keys,
                                              bool in_bands) const {
  return Whittle(*this, ModelSpectra(state, *this, keys), in_bands);
}

bool SpectralDataset::Driven() const {
  // A circuit's resistors make noise in any setting.
  const std::vector<int> cells = Cells();
  return setting.CellCount() == 0 ||
         std::any_of(cells.begin(), cells.end(), [&](int cell) { return setting.noise[cell] > 0; });
}

double SpectralDataset::Hz(Index position) const {
  return segment > 0 ? bins[position] * bin_hz : frequency_hz[bins[position]];
}

Vector SpectralDataset::Frequencies() const {
  return Vector::NullaryExpr(std::ssize(bins), [&](Index position) { return Hz(position); });
}

Band SpectralDataset::BandOf(Index first, Index count) const {
  const Index low = bins[first], high = bins[first + count - 1];
  if (segment > 0) return {Hz(first) - bin_hz / 2, Hz(first + count - 1) + bin_hz / 2};
  return {(frequency_hz[std::max<Index>(low - 1, 0)] + frequency_hz[low]) / 2,
          (frequency_hz[std::min(high + 1, frequency_hz.size() - 1)] + frequency_hz[high]) / 2};
}

void SpectralDataset::LoadDiagonal(const Matrix& more) {
  loading = loading.size() > 0 ? Matrix(loading + more) : more;
  for (Index i = 0; i < Size(); ++i) measured.row(Row(i)) += more.row(i);
}

void SpectralDataset::Remove(const std::vector<bool>& out) {
  std::vector<int> kept = Indices(static_cast<int>(bins.size()));
  if (std::erase_if(kept, [&](int position) { return out[position]; }) == 0) return;
  for (size_t i = 0; i < kept.size(); ++i) bins[i] = bins[kept[i]];
  bins.resize(kept.size());
  measured = measured(Eigen::all, kept).eval();
  if (loading.size() > 0) loading = loading(Eigen::all, kept).eval();
}

SpectralDataset MakeDataset(const CaptureSpectra& capture, const std::vector<int>& cells,
                            const std::vector<Band>& excluded) {
  const Spectra& spectra = capture.spectra;
  SpectralDataset dataset({capture.index, capture.setting, ThoseRead(capture.channels, cells),
                           capture.trapezoid_steps, ThoseUnread(capture.channels, cells)},
                          spectra.segment, spectra.Frequency(1));
  for (int bin = 1; bin < spectra.segment / 2; ++bin) {
    // The window spreads a line over two bins on either side.
    const bool out = std::any_of(excluded.begin(), excluded.end(), [&](const Band& band) {
      return spectra.Frequency(bin + 2) > band.low_hz && spectra.Frequency(bin - 2) < band.high_hz;
    });
    if (!out) dataset.bins.push_back(bin);
  }
  const Index n = dataset.Size();
  std::vector<int> columns = dataset.channels;
  for (int& column : columns) column = ColumnOf(capture.channels, column);
  if (!capture.channels.empty()) dataset.inputs = columns;
  dataset.measured.resize(n * n, std::ssize(dataset.bins));
  ComplexMatrix cross(n, n);
  std::vector<Index> pairs(n * n);
  for (Index i = 0; i < n * n; ++i) {
    pairs[i] = spectra.CrossColumn(columns[i / n], columns[i % n]);
    if (pairs[i] < 0) Fail("a cross spectrum of capture {} was not taken", capture.index);
  }
  for (Index k = 0; k < dataset.measured.cols(); ++k) {
    for (Index i = 0; i < n * n; ++i) cross(i) = spectra.cross(dataset.bins[k], pairs[i]);
    dataset.measured.col(k) = Pack(cross) * (spectra.sample_rate_hz / 2);
  }
  if (capture.loading.size() > 0) {
    dataset.LoadDiagonal(capture.loading(dataset.bins, columns).transpose());
    for (Index i = 0; i < n; ++i)
      dataset.measured.row(dataset.Row(i)) -= capture.colour(dataset.bins, columns[i]).transpose();
  }
  dataset.weight = WelchEstimate::Weight(spectra.averages) * capture.fresh_share;
  dataset.scatter =
      WelchEstimate::For(spectra.segment).Scatter(spectra.averages) / capture.fresh_share;
  return dataset;
}

SpectralDataset DiscountedForRounding(SpectralDataset dataset, const CaptureSpectra& capture) {
  // On healthy boards with no analogue noise, the tests of fit need about half of this.
  constexpr double kMargin = 32;
  if (capture.lumped_rounding.empty()) return dataset;
  double bending = 0;
  for (Index i = 0; i < dataset.Size(); ++i) {
    bending = std::max(bending, capture.lumped_rounding[dataset.channels[i]] *
                                    dataset.measured.row(dataset.Row(i)).cwiseInverse().mean());
  }
  const double discount =
      1 + kMargin * bending * capture.fresh_share * static_cast<double>(capture.samples);
  dataset.weight /= discount;
  dataset.scatter *= discount;
  return dataset;
}

SpectralDataset PlannedDataset(const PlannedCapture& capture, const std::vector<int>& cells,
                               int segment) {
  SpectralDataset dataset({0, capture.setting, ThoseRead(capture.channels, cells), 0,
                           ThoseUnread(capture.channels, cells)},
                          segment);
  dataset.bins = Indices(segment / 2);
  dataset.bins.erase(dataset.bins.begin());
  dataset.weight = WelchEstimate::Weight(std::max<int64_t>(1, 2 * capture.samples / segment - 1));
  dataset.scatter = Vector::Zero(1);
  return dataset;
}

Datasets CoarseDatasets(const std::vector<SpectralDataset>& datasets) {
  Datasets coarse;
  for (const SpectralDataset& spectra : datasets)
    coarse.push_back(std::make_shared<CoarseSpectra>(spectra));
  return coarse;
}

}  // namespace spu
