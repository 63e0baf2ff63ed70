#pragma once

#include "fitting/core/curves.h"
#include "fitting/data/traces/measurement.h"
#include "spu/board/run.h"

/// Noticing that a waveform is not that of a linear circuit, without any model of the circuit.
namespace spu {

struct Distortion {
  /// The chance that a linear circuit would show as much.
  double p_value = 1;
  /// Its rms, as a share of the waveform's.
  double share = 0;
  /// The logarithm of the odds that the readout bends, and not the circuit. Recordings at several
  /// levels of drive add theirs up.
  double for_readout = 0;
  /// The waveform as small signals would make it. It is empty if those would be unstable.
  Vector straightened;
};

/// Under Gaussian noise, or under a recorded `drive`, a linear circuit's samples are foretold by a
/// linear sum of those before. This is the score test of their squares and cubes beside that (Tsay,
/// Nonlinearity tests for time series, 1986), and of a bend that comes after the circuit. Nothing
/// unless its p-value is below `level`.
std::optional<Distortion> FindDistortion(const Vector& volts, const Vector& drive, double level);

/// The same of all waveforms of a fit.
class Nonlinearity {
 public:
  /// The drive that each column of a capture has had, for so many samples; or nothing.
  using DrivesOf = std::function<Matrix(const Capture&, Index)>;

  /// `channels` has those of each measurement that are to be looked at.
  Nonlinearity(std::vector<Run> all_runs, std::vector<Measurement> all_measurements,
               const std::vector<std::vector<int>>& channels,
               const std::vector<std::string>& names_in_runs = {}, const DrivesOf& drives = {});

  /// Looks at the ring-down that a fit has drawn, if it has drawn just one.
  void ExamineDecay(const std::vector<FittedTrace>& traces);

  /// Whether any is distorted.
  bool Shows() const { return worst_.share > 0; }
  bool OfReadout() const { return for_readout_ > 0; }
  /// It fails a fit.
  Finding AsFinding() const;

  /// `refit` fits the recordings below, and gives the values. Each of `values` gains how far it
  /// moves as a line of its budget. The finding fails the fit if one moves by more than it may
  /// under a small signal.
  Finding AllowFor(const std::vector<Estimate*>& values,
                   const std::function<std::vector<Estimate>()>& refit) const;

  /// The recordings as small signals would make them.
  std::vector<Run> runs;
  std::vector<Measurement> measurements;

 private:
  /// Returns the stream with those channels straightened, or nothing if none is distorted.
  std::optional<SampleStream> Examine(const SampleStream& stream, int64_t& samples,
                                      const std::map<int, std::string>& channels,
                                      const std::function<Matrix(const Matrix&)>& drives_of);

  int64_t tests_ = 0;
  Distortion worst_;
  std::string worst_name_;
  double for_readout_ = 0;
  bool straightened_ = true;
};

}  // namespace spu
