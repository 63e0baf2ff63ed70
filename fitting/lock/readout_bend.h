#pragma once

#include <vector>

#include "fitting/lock/locked_dataset.h"
#include "spu/board/fit_record.h"

namespace spu {

/// An amplifier that is not quite linear changes the shape of every pulse, in a way that a fit
/// would take for other values. So each channel's bend is measured against the prediction, and the
/// next pass takes it out of the samples.
class ReadoutBends {
 public:
  explicit ReadoutBends(const Device& device)
      : bends_(device.ChannelCount()),
        loudest_v_(device.ChannelCount()),
        volts_per_code_(device.adc ? device.adc->VoltsPerCode() : 0) {}

  std::vector<Bend> Of(const std::vector<int>& channels) const;
  /// Takes what a pass has found with the present bends taken out. Returns whether any has changed.
  bool Refine(const std::vector<LockedDataset>& datasets, const std::vector<Correlated>& residuals);
  /// If any channel bends, a finding names the one that bends most.
  void Report(const Device& device, FitRecord& record) const;

 private:
  std::vector<Bend> bends_;
  /// The rms of each channel's loudest capture.
  std::vector<double> loudest_v_;
  /// Of the ADC; 0 without one.
  double volts_per_code_;
};

}  // namespace spu
