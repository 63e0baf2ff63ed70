#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "spu/acquire/backend.h"
#include "spu/compiler/compiler.h"

namespace spu {

/// How well the hardware held a target, and how long it ran.
struct Fidelity {
  /// Relative Frobenius error of the covariance at infinite samples.
  double predicted_error = 0;
  /// What the uncertainty of the device's fit adds to that.
  double fit_error = 0;
  bool reached = true;
  int steps = 1;
  std::vector<MissedEntry> missed;
  /// For the ideal device: false if no gains make the matrix diagonally dominant, as one of passive
  /// parts is.
  bool passive = true;
  /// As in Compilation.
  double scaled_error = 0;
  /// How far the samples' covariance is from what the device predicts, scaled likewise, if that is
  /// beyond chance; else 0. The board is then not that device, and `reached` is false.
  double mismatch = 0;
  /// As in Compilation.
  double excess_kurtosis = 0, lowest_level = 1, tone_share = 0;
  bool for_another_device = false, fit_failed = false;
  std::string large_signal;
  /// How long the device ran, or would have. Setting its switches and moving data are not counted.
  double device_time_s = 0;
  /// With `adapt`: how far from the target the program was measured to be, before its steps were
  /// weighed again. The errors above are then those of the adapted program, as it was measured.
  std::optional<double> error_before_adapting;
};

struct CovarianceEstimate {
  Matrix value;
  /// Of each entry, from sampling alone, by the scatter between batches.
  Matrix sigma;
  Fidelity fidelity;
  /// Of each entry: the error that more samples would not mend, because the device holds the matrix
  /// only so well, and is itself known only so well.
  Matrix systematic;
  /// With fewer samples than this, the batches are shorter than the device's slowest mode, so that
  /// `sigma` is too small.
  double least_samples = 0;

  /// Both errors together.
  Matrix Error() const;
};

/// Works out an answer from a covariance. It must be linear, apart from a constant.
using Derivation = std::function<Matrix(const Matrix& covariance)>;

/// How many samples an application takes for a covariance, unless it is told otherwise.
constexpr int64_t kUsualSamples = 1 << 20;

/// Takes samples, one to a column.
using DrawSink = std::function<void(const Matrix&)>;

/// What applications run on: a board with its compiler, or the ideal device. Each call uses new
/// noise.
class Computer {
 public:
  virtual ~Computer() = default;

  virtual std::string Description() const = 0;
  /// The most variables that it holds.
  virtual int Capacity() const = 0;
  /// Streams zero-mean samples. Any prefix has the right covariance. With `thin` 0 they are five
  /// correlation times apart; else every `thin`-th of the board's is kept.
  virtual Fidelity Sample(const Target& target, int64_t samples, int thin,
                          const DrawSink& sink) = 0;
  /// The covariance of consecutive samples, less the readout's floor, 1/f noise and spurs, and
  /// times `right` if that is given. A bench with few channels takes so many samples of each set of
  /// them that it reads.
  virtual CovarianceEstimate Covariance(const Target& target, int64_t samples,
                                        const Matrix& right = {}) = 0;
  /// The same where a rough one will do, so that less time goes into compiling it.
  virtual CovarianceEstimate RoughCovariance(const Target& target, int64_t samples) {
    return Covariance(target, samples);
  }
  /// An answer that is worked out from the covariance, with the errors of each of its entries.
  virtual CovarianceEstimate Derive(const Target& target, int64_t samples,
                                    const Derivation& derivation);
};

/// Compiles for `device`, and runs on a back end that need not be the same board. With `adapt` it
/// first measures each step of a program on the board, and weighs the steps again by what it finds.
/// That mends a drift since the fit, and takes as many samples again.
std::unique_ptr<Computer> MakeBoardComputer(const Device& device, std::shared_ptr<Backend> backend,
                                            const CompileOptions& options = {.tolerance = 0},
                                            bool adapt = false);

/// Holds the target itself, scaled to a unit diagonal, and rounded to `bits` unless that is 0. With
/// a tolerance of 0 it has each target's own. Its fastest mode has a time constant of 1 µs, and it
/// is read once in each. It keeps every `thin`-th reading, or with 0, independent ones.
std::unique_ptr<Computer> MakeIdealComputer(uint64_t seed, int bits = 0, double tolerance = 0,
                                            int threads = 0, int thin = 0);

/// Computer::Sample for a program that is already compiled. A simulator gives the same samples each
/// time. To adapt, the program must record its target.
Fidelity SampleProgram(const Device& device, const Program& program, Backend& backend,
                       int64_t samples, int thin, const DrawSink& sink, bool adapt = false);

}  // namespace spu
