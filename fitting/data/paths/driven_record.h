#pragma once

#include "fitting/core/curves.h"
#include "fitting/data/paths/simulated_record.h"
#include "spu/board/allowances.h"

namespace spu {

/// The response to a recorded drive or to locked chips, fitted by its output error: the circuit is
/// played from the drive alone.
///
/// A circuit that hops between wells may hop at another time for the least error. It is then held
/// to the data by an observer, which makes this a prediction error (Ljung, System Identification,
/// 1999). The search for a start always holds it so.
class DrivenRecord : public SimulatedRecord {
 public:
  DrivenRecord(Waveforms recorded, const Allowances& allowances);

  /// Its loudest stretch, held to the data.
  std::unique_ptr<SimulatedRecord> ForStart() const;

  void Prepare(const State& state) override;
  std::vector<Unknown> OwnUnknowns() const override { return own_; }
  double ErrorOfSlopes() const override;
  PathWeights Weigh(const State& state, bool white) const override;
  Matrix Played(const State& state, const std::vector<Output>& more) const override;

  /// The data beside the model, and what each channel reads beyond the model.
  std::vector<FittedTrace> Traces(const State& state, std::vector<double>& offsets) const;

 private:
  Model ModelAt(const State& state) const override;
  Vector Misses(const State& state) const override;
  Columns Rough(const std::vector<State>& states) const override;
  double Size() const override {
    return (data.volts.colwise() - data.volts.rowwise().mean()).norm();
  }
  double Nudge(ParameterKey key, State& state) const override;

  /// One circuit of a simulation.
  struct Lane {
    const SteppedCircuit* circuit;
    const Model* model;
    Stimulus stimulus;
  };
  SteppedCircuit CircuitAt(const State& state, const Model& model, int steps) const;
  Stimulus StimulusAt(const State& state, Index first) const;
  /// Plays each lane from its own first sample, for so many.
  std::vector<Matrix> Play(const std::vector<Lane>& lanes, Index samples, int steps) const;
  /// The whole record, from stretches of it that are played side by side.
  Matrix Whole(const State& state, const Model& model, int steps) const;
  Index Points() const;
  /// The samples that are fitted, channel after channel.
  Vector Stacked(const Matrix& volts) const;
  /// Each channel's offset and its timing against a recorded drive.
  Matrix Nuisances(const Vector& model) const;

  /// The gain of the channel that has recorded a drive; or the start and the pace of the chips.
  std::vector<Unknown> own_;
  bool for_start_ = false, held_ = true;
  int steps_ = 1;
  Index overlap_ = 0;
};

}  // namespace spu
