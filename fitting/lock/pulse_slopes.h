#pragma once

#include <vector>

#include "fitting/core/dataset.h"
#include "spu/circuit/chip_waves.h"

/// The derivatives of one capture's pulses. Single precision is enough for them, but not for the
/// sums of their products.
namespace spu {

/// How the waves of some sources become the taps of one channel's pulses.
struct PulseRoute {
  struct Feed {
    Index source, stream;
    double factor;
  };
  std::vector<Feed> feeds;
  /// Times a wave, this gives the taps of each polynomial in turn.
  Matrix to_taps;
};

/// One channel's share of a Term.
struct ChannelPulses {
  Index output = 0;
  std::vector<PulseRoute> routes;
  /// One over the sigma of each coefficient, and a column of residuals in sigmas for each stream.
  /// Row k · orders + p is cosine k of polynomial p.
  Vector weights;
  Matrix residuals;
};

/// Adds the costs, the gradients and the lower triangles of the information of some channels to
/// each band. `edges` has each band's first cosine, and then the end of the last.
void AddToBands(const ChipWaves<float>& waves, const std::vector<ChannelPulses>& channels,
                const std::vector<Index>& edges, std::vector<Term>& bands);

}  // namespace spu
