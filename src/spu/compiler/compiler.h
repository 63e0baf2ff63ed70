#pragma once

#include <vector>

#include "spu/board/program.h"
#include "spu/linalg/matrix.h"

namespace spu {

struct CompileOptions {
  /// The relative Frobenius error of the covariance that counts as reaching the target. The
  /// scaled error may be twice this. With 0 it is the target's own.
  double tolerance = kUsualTolerance;
  /// With 1, the best single setting, whose samples are as Gaussian as its noise.
  int most_steps = 64;
  /// The paper's way: round to the parts' typical values, and rescale by the baseline variances.
  bool paper_method = false;
  /// Scales the number of settings that are tried before giving up.
  double effort = 1;
  int threads = 0;
};

/// An entry that the program misses, with the target's diagonal scaled to 1.
struct MissedEntry {
  int row = 0, column = 0;
  double wanted = 0, reached = 0;
};

struct Compilation {
  Program program;
  bool reached = false;
  /// The worst first; empty if the target is reached.
  std::vector<MissedEntry> missed;
  /// The rms error that the uncertainty of the device's fit adds; 0 without a fit.
  double fit_error = 0;
  /// N consecutive samples add the error √(this / N).
  double sampling_variance = 0;
  /// The predicted error with every variable scaled to unit variance, where a large one cannot hide
  /// the rest.
  double scaled_error = 0;
  /// The mixture's largest excess kurtosis along any direction. A Gaussian has 0.
  double excess_kurtosis = 0;
  /// The lowest level above 0 at which a gate passes chips, and the largest share of a variable's
  /// variance that is the tones of an AND gate.
  double lowest_level = 1, tone_share = 0;
  /// The covariance of the samples on the device, and on a few drawn from the errors of its fit.
  Matrix covariance;
  std::vector<Matrix> plausible_covariances;
  /// For each step, the samples in which its slowest mode falls to 1/e.
  std::vector<double> decay_samples;
  /// Whether the program records that it was compiled for another device. It is then not `reached`.
  bool for_another_device = false;
  /// Whether the device's values are those of a fit that did not explain its data. It is then not
  /// `reached` either.
  bool fit_failed = false;
  /// Says for which element the signal is not small, if it is not. It is then not `reached` either.
  std::string large_signal;

  /// The samples for a total error, or infinity if that is below the error at infinite samples.
  double SamplesFor(double error) const;
};

/// Chooses settings, weights and diagonal gains so that the device's precision, or its covariance,
/// matches the user's matrix. No inverse or factor of the target guides the choice, and no setting
/// is unstable. The same input gives the same program. Throws InputError if the matrix has more
/// rows than the device has usable channels.
Compilation Compile(const Device& device, const Target& target, const CompileOptions& given = {});

/// How near a program comes to its target on a device, which need not be the one that it was
/// compiled for. A program that records no target keeps its own predicted error.
Compilation AssessProgram(const Device& device, Program program, int threads = 0);

/// The covariance of a program's samples on a device. It has the readout's crosstalk, poles and
/// delays in it, which the compiler allows for, but not the channels' own noise.
Matrix ProgramCovariance(const Device& device, const Program& program);

/// The matrix that a device holds in one setting: the covariance of what its channels read, in V²
/// and without their own noise, or its inverse, the precision. Throws InputError if that has none.
Matrix HeldMatrix(const Device& device, const Setting& setting, bool is_covariance);

/// The map from all channels' voltages to a step's variables.
Matrix StepReadout(const Device& device, const Program& program, const ProgramStep& step);

}  // namespace spu
