#pragma once

#include <string>
#include <vector>

#include "spu/base/error.h"
#include "spu/board/run.h"
#include "spu/board/sequence.h"

namespace spu {

/// The FPGA's noise is a known sequence. To lock on to it is to find, from the samples alone, which
/// chip each source was playing at each sample.

/// Says why a run cannot be locked on to, or not be used once it is. Its spectra can still be.
class NoLock : public Error {
 public:
  using Error::Error;
};

inline std::string NoLockRemark(const NoLock& reason) {
  return std::string("there is no lock on the noise: ") + reason.what() + ". So spectra were used";
}

struct SourceLock {
  /// Its place in Setting::noise.
  int source = 0;
  /// Of the capture's chip 0.
  Sequence::Place place{};
  /// -1 if the channels show the chips upside down.
  int polarity = 1;
  /// The channel that shows it best, and the share of the chips that its gate passes.
  int channel = 0;
  double level = 1;
};

struct CaptureLock {
  int index = 0;
  /// The channels that are read and can be modelled in this capture, and the sources that play
  /// chips.
  std::vector<int> channels;
  std::vector<SourceLock> sources;
  /// When sample 0 is due, in chips from the start of chip 0.
  double start = 0;
  /// The capture's column for each of the channels, and the sound ones that are not among them.
  std::vector<int> columns, unread;
};

struct Lock {
  /// The device's, or the same taps counted from the other end, as FPGA code has either.
  Sequence sequence;
  bool reversed = false;
  std::vector<CaptureLock> captures;
  /// The numbers of the captures that are too short, and of those in which a source's chips do not
  /// show, with that source.
  std::vector<int> too_short;
  std::vector<std::pair<int, int>> lost;
  /// The numbers of those that turned out to hold much that does not follow the sequence.
  std::vector<int> spoilt;
  /// Whether the responses begin so slowly that a source's place may be off by a chip or so.
  bool places_in_doubt = false;
};

/// The fewest samples of a capture that can be locked on to.
int64_t LeastLockedSamples(const Device& device);

/// A lock with the channels of a capture that reads these, and as yet no sources.
CaptureLock BeginLock(const Device& device, const Setting& setting, const std::vector<int>& read);

/// `device` has a noise_source, and values that are roughly right. Its unusable parts are left out.
/// Throws NoLock if most captures do not show the sequence.
Lock FindLock(const Run& run, const Device& device, int threads);

}  // namespace spu
