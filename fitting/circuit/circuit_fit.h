#pragma once

#include "fitting/likelihood/fit.h"
#include "spu/tables/recording.h"

namespace spu {

/// Fits a circuit's values to waveforms, whose channels are its probes, by the Whittle likelihood
/// of their cross spectra. Values may start some 25% off. Spectral lines are set aside, and listed.
/// Throws InputError if the run does not suit the circuit, or the circuit is not stable. A model
/// that does not explain the data is no error: the record says so.
BoardFit FitCircuit(const Run& run, const Device& nominal, const FitOptions& options = {});

/// The spectra of a circuit's probes, as an analyser gives them.
struct AnalyserSpectra {
  Vector frequency_hz;
  /// One-sided, in V²/Hz, with a column for each probe.
  Matrix density;
  /// If they were taken from unfiltered samples, and so are aliased, the rate of those.
  std::optional<double> sample_rate_hz;
  /// Without it, their number is estimated from the scatter.
  std::optional<double> averages;
  Setting setting;
};

BoardFit FitCircuitToSpectra(const AnalyserSpectra& spectra, const Device& nominal,
                             const FitOptions& options = {});

/// What a file does not say of how it was taken.
struct RecordingOptions {
  /// The file's channel for each probe. Without them, channels that are named after the probes'
  /// nodes are taken, or else all in their order.
  std::vector<int> channels;
  std::optional<double> averages;
  Setting setting;
};

/// One of the two above, by what the file holds.
BoardFit FitCircuitToRecording(const Recording& recording, const Device& nominal,
                               const FitOptions& options = {}, const RecordingOptions& taken = {});

}  // namespace spu
