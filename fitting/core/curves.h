#pragma once

#include "spu/linalg/matrix.h"

/// The data beside the fitted model, for reports.
namespace spu {

/// One channel's spectrum in one capture, as one-sided densities in V²/Hz.
struct FittedSpectrum {
  int capture = 0;
  int cell = 0;
  int bank = 0;
  bool alone = false;  ///< Whether no coupler joined it to another cell.
  Vector frequency_hz, measured, model;
  /// The standard deviation of measured over model.
  double scatter = 0;
};

/// The squared coherence of two of a circuit's channels in one capture, from 0 to 1, and the phase
/// of the first against the second, in degrees.
struct FittedCoherence {
  int capture = 0;
  int first = 0, second = 0;
  Vector frequency_hz, measured, model, measured_phase, model_phase;
};

/// What one channel shows of one source's chips in one capture, in volts for each ampere or volt of
/// them. It is the transform of the sampled response, so it has the filters, the delay and the
/// aliases in it.
struct FittedResponse {
  int capture = 0;
  int source = 0, channel = 0;
  /// On a board: the bank of a cell that hears itself, or the polarity of the coupler between two.
  int bank = 0, polarity = 0;
  Vector frequency_hz;
  ComplexVector measured, model;
  /// Of the real and of the imaginary part of each measured value.
  Vector sigma;
};

/// One channel of a ring-down, a sweep or a driven response.
struct FittedTrace {
  std::string name;
  /// Of the values: "V", "Ω", or "" for a ratio.
  std::string unit;
  /// A ring-down is real, and its axis is in seconds. Any other axis is in hertz.
  bool against_time = false;
  Vector axis;
  /// The model is NaN where the data were not fitted.
  ComplexVector measured, model;
  /// Of the real and of the imaginary part of each measured value.
  Vector sigma;
  /// With a recorded drive: the share of the channel's power that follows the drive.
  Vector coherence;
  /// If not, the values are sizes.
  bool has_phase = true;
  /// Of the cables, which a plot in the complex plane takes off.
  double delay_s = 0;
  /// Whether a trace against time answers a drive, and is no ring-down.
  bool driven = false;
};

/// What an element that is not linear gives, against the signal that it follows.
struct FittedBend {
  std::string name, signal, signal_unit, unit;
  Vector axis, values, sigmas;
};

/// How one channel's samples are spread, in the data and in a simulation of the fitted circuit.
struct FittedSpread {
  std::string name;
  /// Densities, at some voltages.
  Vector volts, measured, model;
  /// If it has two wells: the hops between them in a second, and their errors.
  Vector hops_hz, hop_sigmas;
};

}  // namespace spu
