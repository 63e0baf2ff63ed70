#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "fitting/data/spectra/lines.h"
#include "fitting/data/spectra/spectral_dataset.h"
#include "spu/board/run.h"
#include "spu/signal/moments.h"
#include "spu/system/system.h"

/// Checks of the samples that need no fitted model.
namespace spu {

struct Screened {
  std::vector<SpectralDataset> datasets;
  std::vector<Finding> findings;
  /// Of each channel, in volts.
  std::vector<double> offsets;
  std::vector<SpectralLine> lines;
};

/// One finding for each kind, part and cause: the largest, with a count of the rest.
std::vector<Finding> Condensed(const std::vector<Finding>& findings);

/// Adds a finding if a channel clips in a capture, and a misfit too if that is often.
void CheckClipping(const Instruments& instruments, int capture, int channel,
                   const ChannelMoments& moments, int64_t samples, std::vector<Finding>& findings);

/// Takes a run's spectra, and splits them into the datasets that a fit can use. Reports clipping,
/// drift, silent channels, crosstalk, repeating noise, and what had to be left out.
class Screener {
 public:
  /// The run must outlive this.
  Screener(const Run& run, std::shared_ptr<const System> system, std::vector<Band> excluded,
           int threads);

  /// `segments` are captures × channels, and a group of channels gets the longest of theirs.
  /// `lines` are set aside, and are those of each capture if there are any. With
  /// `crosstalk_as_before`, a capture without lines keeps what an earlier call found of crosstalk,
  /// which spares it the spectra between its groups.
  Screened Screen(const Eigen::ArrayXXi& segments, const std::vector<std::vector<Line>>& lines = {},
                  bool crosstalk_as_before = false);

 private:
  const Run& run_;
  std::shared_ptr<const System> system_;
  std::vector<Band> excluded_;
  int threads_;
  std::vector<Finding> of_period_;
  /// The samples after which the noise repeats; 0 if it does not within a capture.
  int64_t period_;
  /// Of each capture that has been searched for it with no line set aside.
  std::vector<std::optional<std::vector<Finding>>> crosstalk_;
};

}  // namespace spu
