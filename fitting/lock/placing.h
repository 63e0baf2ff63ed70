#pragma once

#include <optional>

#include "spu/board/sequence.h"
#include "spu/linalg/matrix.h"

namespace spu {

/// Finding where in the FPGA's sequence one channel's samples were taken, with no trigger.

/// The part of each sample that the samples before it do not predict. A cell rings for many chips,
/// but what is new in its voltage comes from the latest one or two.
struct Innovations {
  /// `samples` lie `chips_apart` chips apart.
  Innovations(const Vector& samples, double chips_apart);

  /// Scaled to an rms of 1; all 0 for a channel that never moves.
  Vector values;
  /// The weights of the samples 0, 1, 2, ... back that give them, up to that scale.
  Vector filter;
  double spacing;
};

/// A place in the sequence, and the time of sample 0 in chips from the start of the chip there.
struct Placement {
  Sequence::Place place{};
  double time = 0;
  /// -1 if the channel shows the chips upside down, 1 if not, and 0 while that is not known.
  int polarity = 0;
  /// The correlation with the chips, over what chance gives.
  double sigmas = 0;
};

/// Among millions of places, chance reaches this in less than one search of 100,000.
constexpr double kLockSigmas = 7;

/// Searches all of a sequence. A short one is correlated with the innovations at every place. Of a
/// long one, the state of its registers is solved for, from the chips that show most clearly.
class PlaceSearch {
 public:
  explicit PlaceSearch(Sequence sequence);

  const Sequence& TheSequence() const { return sequence_; }
  /// The time is right to a chip or two, or to a sample if that is longer. It passes over the
  /// places that are within `apart` chips of one that is `taken`.
  std::optional<Placement> Find(const Innovations& innovations,
                                const std::vector<Sequence::Place>& taken = {},
                                int64_t apart = 0) const;

 private:
  /// `heard` has a value for each chip, which correlates with that chip.
  Placement Correlate(const Vector& heard, const std::vector<Sequence::Place>& taken,
                      int64_t apart) const;
  Placement Decode(const Vector& heard) const;

  Sequence sequence_;
};

/// Finds a placement's time to a fraction of a chip, by the onset of the response: its largest
/// value may be a later lobe. `pulse` is about what the channel shows after one chip, `per_chip`
/// values to a chip. The time may move by `reach` chips, and twice that much of the pulse is used.
Placement AtOnset(Placement rough, const Sequence& sequence, const Innovations& innovations,
                  const Vector& pulse, int per_chip, int reach);

}  // namespace spu
