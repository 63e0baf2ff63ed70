#pragma once

#include <vector>

#include "fitting/core/fit.h"
#include "fitting/lock/locked_dataset.h"
#include "fitting/lock/readout_bend.h"

namespace spu {

/// A run that has been locked on to, and is measured in passes. Each pass takes off what the latest
/// fit predicts, so it is more exact than the one before. The first ones take only the start of
/// each capture, until the ADC's clock is known well enough to follow it for longer.
class LockedRun : public Recorded {
 public:
  /// The run must outlive this. `rough` has about the right values, and `design` sets the bands.
  /// Throws NoLock.
  LockedRun(const Run& run, const Device& rough, const Device& design, std::vector<Band> excluded,
            int threads);

  /// Makes the next pass, and replaces the datasets. Throws NoLock.
  Pass Look(State& state) override;
  /// Takes the captures' starts from the solution, and the clock from the last pass. Another pass
  /// is needed for their sake, for more of the samples, to take off a new tone or bend, or because
  /// the prediction was poor.
  bool Settled(Problem& solved, State& next) override;

  /// Makes a pass that takes off what this device predicts, and leaves the captures' timing to each
  /// fit of the datasets. Look is that pass for the one fit. Throws NoLock.
  void Measure(const Device& device);

  /// Gives a device the clock that has been found.
  void SetClock(Device& device) const;

  const Run& TheRun() const { return run_; }
  const Lock& TheLock() const { return lock_; }
  const std::vector<LockedDataset>& Responses() const { return datasets_; }
  /// For each dataset, what the last pass found beside its pulses.
  const std::vector<Correlated>& Leftovers() const { return residuals_; }
  /// In cycles a sample: those that the last pass took off. One that it no longer saw is 0.
  std::vector<double> Tones() const;
  const ReadoutBends& Bends() const { return bends_; }
  /// Whether all captures meet the chips at the same instants, as under one clock.
  bool OneClock() const { return one_clock_; }
  /// The ADC's clock against the design: the sigma of its relative error.
  double ClockSigma() const { return ratio_sigma_ / ratio_; }

 private:
  /// Gives `device` the delay that its channels share. Returns whether another pass is needed.
  bool Retime(const State& solution, Device& device);
  /// The cost of a misfit that is as large as the noise of the present datasets' samples.
  double CostOfNoise() const;
  int64_t SamplesOf(const CaptureLock& capture) const;
  bool SameTone(double a, double b) const { return std::abs(a - b) * segment_ < 0.5; }
  void DropSpoilt(const Vector& unexplained_shares);
  /// By the own unknowns of its dataset.
  void Shift(const Vector& shifts, CaptureLock& capture) const;
  /// Returns the chips by which that moves the ends of the longest capture.
  double RefineRatio(Device& device);
  /// Returns whether that changed.
  bool DecideOneClock(Device& device);

  const Run& run_;
  Lock lock_;
  std::vector<double> edges_hz_;
  double fastest_hz_;
  std::vector<Band> excluded_;
  int threads_, segment_;
  /// How many passes there have been, and how many fits have corrected the timing.
  int passes_ = 0, retimings_ = 0;
  int64_t most_samples_;
  double designed_ratio_, ratio_, ratio_sigma_ = 0;
  bool one_clock_ = false;
  std::vector<double> negligible_, taken_negligible_, tones_, taken_tones_;
  ReadoutBends bends_;
  std::vector<LockedDataset> datasets_;
  std::vector<Correlated> residuals_;
};

/// How a capture is laid out before anything of it is known but its length.
LockedDataset::Layout PlannedLayout(const Device& device, const PlannedCapture& capture,
                                    const std::vector<double>& floors);

}  // namespace spu
