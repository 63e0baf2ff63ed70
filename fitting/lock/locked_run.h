#pragma once

#include <vector>

#include "fitting/likelihood/joint_problem.h"
#include "fitting/lock/response_view.h"

namespace spu {

/// A run that has been locked on to, and is measured in passes. Each pass takes off what the latest
/// fit predicts, so it is more exact than the one before. The first ones take only the start of
/// each capture, until the ADC's clock is known well enough to follow it for longer.
class LockedRun {
 public:
  /// The run must outlive this. `rough` has about the right values, and `design` sets the bands.
  /// Throws NoLock.
  LockedRun(const Run& run, const Device& rough, const Device& design, std::vector<Band> excluded,
            int threads);

  /// Makes the next pass, and replaces the views. Throws NoLock.
  void Measure(const Device& device);

  /// Takes the captures' starts from a solved problem of the present views, and the clock from the
  /// last pass. Gives `device` that clock, and the delay that its channels share. Returns whether
  /// another pass is needed for their sake, for more of the samples, or to take off a new tone.
  bool Retime(const JointProblem& problem, Device& device);

  const Run& TheRun() const { return run_; }
  const Lock& TheLock() const { return lock_; }
  const std::vector<ResponseView>& Views() const { return views_; }
  /// For each view, what the last pass found beside its pulses.
  const std::vector<Correlated>& Residuals() const { return residuals_; }
  /// In cycles a sample: those that the last pass took off. One that it no longer saw is 0.
  std::vector<double> Tones() const;
  /// Whether all captures meet the chips at the same instants, as under one clock.
  bool OneClock() const { return one_clock_; }
  /// The ADC's clock against the design: the sigma of its relative error.
  double ClockSigma() const { return ratio_sigma_ / ratio_; }

 private:
  int64_t SamplesOf(const CaptureLock& capture) const;
  bool SameTone(double a, double b) const { return std::abs(a - b) * segment_ < 0.5; }
  void DropSpoilt(const Vector& unexplained_shares);
  bool LagsInDoubt(const Device& device) const;
  /// By the own variables of its view.
  void Shift(const Vector& shifts, CaptureLock& capture) const;
  /// Returns the chips by which that moves the ends of the longest capture.
  double RefineRatio(Device& device);
  /// Returns whether that changed.
  bool DecideOneClock(Device& device);

  const Run& run_;
  Lock lock_;
  std::vector<double> edges_hz_;
  std::vector<Band> excluded_;
  int threads_, segment_;
  int passes_ = 0;
  int64_t most_samples_;
  double ratio_, ratio_sigma_ = 0;
  bool one_clock_ = false;
  std::vector<double> negligible_, tones_, taken_tones_;
  std::vector<ResponseView> views_;
  std::vector<Correlated> residuals_;
};

/// How a capture is laid out before anything of it is known but its length.
ResponseView::Layout PlannedLayout(const Device& device, const PlannedCapture& capture,
                                   const std::vector<double>& floors);

}  // namespace spu
