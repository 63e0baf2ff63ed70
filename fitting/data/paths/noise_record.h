#pragma once

#include "fitting/data/paths/simulated_record.h"

namespace spu {

/// Noise alone, fitted by indirect inference (Gouriéroux, Monfort and Renault, 1993).
///
/// Each sample is regressed on those before it, and on their squares and cubes. That is no true
/// model, and its coefficients are biased. But a simulation of the circuit is regressed in the same
/// way, and has the same bias. So the circuit's values are those at which the two regressions
/// agree.
class RegressedRecord : public SimulatedRecord {
 public:
  explicit RegressedRecord(Waveforms recorded);

  /// The same with short simulations.
  std::unique_ptr<SimulatedRecord> ForStart() const;
  /// How many times as large the data's unforeseen part is as the model's.
  double Louder(const State& state) const;

  void Prepare(const State& state) override;
  /// Each channel's floor, and then each one's offset.
  std::vector<Unknown> OwnUnknowns() const override;
  double ErrorOfSlopes() const override;
  PathWeights Weigh(const State& state, bool white) const override;
  Matrix Played(const State& state, const std::vector<Output>& more) const override;

 private:
  class Sums;

  Model ModelAt(const State& state) const override;
  Vector Misses(const State& state) const override;
  Columns Rough(const std::vector<State>& states) const override;
  double Nudge(ParameterKey key, State& state) const override;
  bool IsNear(const Vector& change) const override;

  /// One lane of a simulation.
  struct Path {
    const State* state;
    const Model* model;
    const SteppedCircuit* circuit;
    uint64_t stream;
  };
  /// The sink gets each lane's blocks in turns, with the channels' floors and offsets. A block
  /// without columns is a break in the path.
  void Play(const std::vector<Path>& paths, int64_t samples, int steps,
            const std::function<void(size_t, const Matrix&)>& sink) const;
  /// The regressors of each sample that has enough before it, and then the sample, as rows.
  Matrix Rows(const Matrix& volts) const;
  /// The regression's coefficients and its residuals' covariance, less the data's, from the mean
  /// product of such rows.
  Vector Statistics(const Matrix& products) const;
  void WeighStatistics();
  /// The state with each floor above 0.
  State Mirrored(State state) const;

  Index lags_ = 0, regressors_ = 0;
  Vector means_, sizes_;
  /// Of the data: the roots of the regressors' and of the residuals' covariances, and the
  /// coefficients.
  Matrix regressor_root_, residual_root_, coefficients_;
  /// Makes the data's statistics independent, with a variance of 1.
  Matrix whitening_;
  std::vector<std::string> heard_;
  int steps_ = 1, rough_steps_ = 1;
  int64_t run_up_ = 0, long_samples_ = 0, short_samples_ = 0;
};

}  // namespace spu
