#pragma once

#include "fitting/data/spectra/capture_spectra.h"

namespace spu {

/// The key of a channel's floor, in V². Several records have a floor for each channel in turn.
constexpr ParameterKey FloorKey(int floor) { return OwnKey(OwnKind::kFloor, 0, floor); }
/// Where nothing is aliased, an instrument's filter multiplies a record's spectra by
/// exp(−droop · x²), in which x is the frequency over half the sample rate.
constexpr ParameterKey DroopKey(int first_floor) { return OwnKey(OwnKind::kDroop, first_floor); }

/// The spectra of some channels in one capture. Those of one of a system's Groups are one term
/// of the likelihood. Levels are per sample: white noise of variance v has the level v.
struct SpectralDataset : Dataset, Condition {
  explicit SpectralDataset(Condition condition = {}, int of_segment = 0, double of_bin_hz = 0)
      : Condition(std::move(condition)), segment(of_segment), bin_hz(of_bin_hz) {}

  std::vector<ParameterKey> DependsOn(const State& state) const override;
  /// Floors are fitted as they are and may come out negative, so that their errors stay Gaussian.
  std::vector<Unknown> OwnUnknowns(const State& state) const override;
  /// By the Whittle likelihood.
  std::optional<Term> Evaluate(const State& state, const std::vector<ParameterKey>& keys,
                               bool in_bands) const override;
  double ExpectedCost() const override {
    return 0.5 * weight * scatter[0] * static_cast<double>(measured.size());
  }
  Residuals Check(const State& state, const Term& term) const override;

  /// Of the WelchEstimate; 0 for an analyser's spectrum, whose window is not known.
  int segment = 0;
  double bin_hz = 0;
  /// Never the first or the last of a waveform's, where the estimate is real and holds the mean.
  std::vector<int> bins;
  /// A packed column for each of the bins; empty in a dataset that is only planned.
  Matrix measured;
  /// As WelchEstimate gives them.
  double weight = 0;
  Vector scatter;
  /// False if the scatter was estimated from the spectrum itself.
  bool scatter_known = true;
  /// For an analyser's spectrum: all its frequencies, among which `bins` choose, and whether it was
  /// taken from unfiltered samples.
  Vector frequency_hz;
  bool aliased = false;
  /// For a waveform, as Sampling has them.
  int64_t record_samples = 0;
  bool filtered = false, rough = false;
  /// Channels × bins, if not empty: levels that are added to the measured and the modelled spectra
  /// alike, which takes the weight from what lies below them.
  Matrix loading;
  /// For one channel, if not empty: how many bins each of these is the mean of.
  Vector counts;

  /// For a record that is one of several: the number of its first channel's floor.
  int first_floor = 0;
  /// If it is above 0, each floor has an unknown 1/f part, and this is the sigma of its corner.
  double corner_sigma_hz = 0;

  double RateHz(const System& system) const {
    return rate_hz > 0 ? rate_hz : system.instruments.sample_rate_hz;
  }
  /// Whether what lies above half the sample rate is folded into it.
  bool Aliased() const { return segment > 0 ? !filtered : aliased; }
  ParameterKey Floor(Index position) const { return FloorKey(first_floor + channels[position]); }
  ParameterKey Corner(Index position) const {
    return OwnKey(OwnKind::kCorner, 0, first_floor + channels[position]);
  }
  Index Size() const { return std::ssize(channels); }
  /// The row of a channel's own spectrum, by its position in `channels`.
  Index Row(Index position) const { return position * (Size() + 1); }
  /// These go by positions in `bins`.
  double Hz(Index position) const;
  Vector Frequencies() const;
  Band BandOf(Index first, Index count) const;
  /// Adds to the loading, and to what was measured.
  void LoadDiagonal(const Matrix& more);
  /// Leaves out the bins at the positions where `out` is true.
  void Remove(const std::vector<bool>& out);
  bool Driven() const;
  /// Whether it is of one cell that no other acts on.
  bool Alone() const { return Size() == 1 && unread.empty(); }
};

/// Of those of the cells that the capture reads.
SpectralDataset MakeDataset(const CaptureSpectra& capture, const std::vector<int>& cells,
                            const std::vector<Band>& excluded = {});

/// A cell that forgets within a few chips takes few distinct values. Its rounding errors then
/// repeat, and bend the spectrum by an amount that no number of samples averages away. This weighs
/// the dataset as the number of samples whose chance would bend it as much.
SpectralDataset DiscountedForRounding(SpectralDataset dataset, const CaptureSpectra& capture);

/// What a capture of so many samples would give, without its data.
SpectralDataset PlannedDataset(const PlannedCapture& capture, const std::vector<int>& cells,
                               int segment);

/// The same data under LogDistance, to find the right minimum from afar. Floors must be positive.
Datasets CoarseDatasets(const std::vector<SpectralDataset>& datasets);

}  // namespace spu
