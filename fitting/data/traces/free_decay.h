#pragma once

#include "fitting/core/curves.h"
#include "fitting/data/traces/residual_noise.h"
#include "spu/board/fit_record.h"
#include "spu/board/samples.h"
#include "spu/tables/recording.h"

namespace spu {

/// A record in which a circuit rings down or settles, and the stretch in which nothing drives it.
/// There it is a constant plus a sum of the circuit's modes, whatever set it going.
struct FreeDecay {
  /// The whole record, with a column for each channel. A record that is sampled far faster than
  /// it moves is averaged in blocks, which leaves each mode's frequency and decay as they are.
  Matrix record;
  double sample_rate_hz = 0;
  Index first = 0, count = 0;
  /// About a third of a period of what moves most, in samples.
  Index pace = 1;
  /// The steps or kicks that the record has, if more than one.
  Index edges = 0;
  /// The time of the record's start, if it is only a part of a very long waveform.
  double start_s = 0;

  TraceLayout Layout() const { return {count, record.cols(), false}; }
  Vector Values() const { return record.middleRows(first, count).reshaped(); }
  /// A real step takes a while, and a model of the decay then misses the first samples. If these
  /// residuals say so, this moves the start past those, and returns true.
  bool SkipDisturbedStart(const Vector& residuals);
  /// For reports, with no model outside the stretch.
  FittedTrace Shown(Index channel, const Vector& model, const Vector& sigmas) const;
  /// Says which stretch is fitted.
  Finding Described() const;
};

/// In some channels of a waveform of any length, finds the stretch after a pre-trigger level, a
/// step, a kick or a burst, and ahead of the next. Throws InputError if there are too few samples.
FreeDecay FindFreeDecay(const Recording::Waveform& waveform, const std::vector<int>& channels);

/// A quick test of one channel, in flat memory: whether it changes along its length as steady noise
/// seldom does.
bool MayBeFreeDecay(const SampleStream& channel, int64_t samples);

}  // namespace spu
