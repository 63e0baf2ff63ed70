#pragma once

#include <mutex>

#include "fitting/core/fit.h"
#include "spu/engine/feeds.h"
#include "spu/engine/stepper.h"
#include "spu/system/system.h"

/// Waveforms of a circuit that is not linear. Its model has no closed form, so it is simulated, and
/// its derivatives are differences between simulations that run side by side.
namespace spu {

struct Waveforms {
  /// The file's name, and a name for each channel.
  std::string source;
  std::vector<std::string> names;
  Condition condition;
  /// Channels × samples.
  Matrix volts;
  /// If a source's drive was recorded too: that source, and its samples.
  std::string driven;
  std::shared_ptr<const Vector> drive;
  /// If a lock has placed the chips that the sources play.
  std::optional<ChipSource> locked;
  /// Else, if they play chips: those of some capture, at any place in their sequence.
  std::function<ChipSource(uint64_t)> chips;
  /// Tells its own unknowns and its noise from those of other recordings.
  int number = 0;
  int threads = 0;
};

/// How some residuals are to be weighed, as they themselves show.
struct PathWeights {
  std::function<Matrix(Matrix)> whiten;
  Residuals check;
  /// As Term and LeastSquaresTerm have them.
  double misfit_share = 0;
  Index points = 0;
};

class SimulatedRecord {
 public:
  explicit SimulatedRecord(Waveforms recorded) : data(std::move(recorded)) {}
  virtual ~SimulatedRecord() = default;

  /// Chooses the time step for a state, and forgets what it has simulated.
  virtual void Prepare(const State& state);
  virtual std::vector<Unknown> OwnUnknowns() const = 0;
  /// With `white`, they are not taken to be correlated.
  virtual PathWeights Weigh(const State& state, bool white) const = 0;
  /// A path of the model to set beside the data, with `more` outputs after the channels.
  virtual Matrix Played(const State& state, const std::vector<Output>& more) const = 0;

  std::vector<ParameterKey> DependsOn(const State& state) const;
  /// Columns that come from simulations. If those have noise of their own, `scatter` is one draw
  /// of what that adds.
  struct Columns {
    Matrix values, scatter;
  };
  /// The data less the model.
  Vector MissesAt(const State& state) const;
  /// The model's derivative by each key.
  Columns SlopesAt(const State& state, const std::vector<ParameterKey>& keys) const;
  /// The relative error that a derivative has for being a difference.
  virtual double ErrorOfSlopes() const = 0;

  Waveforms data;

 protected:
  /// The model, with only the sources that matter.
  virtual Model ModelAt(const State& state) const = 0;
  virtual Vector Misses(const State& state) const = 0;
  /// A column for each state: a rough model, whose errors are the same in all of them.
  virtual Columns Rough(const std::vector<State>& states) const = 0;
  /// Moves a value a little, and returns the distance as System::Nudge does.
  virtual double Nudge(ParameterKey key, State& state) const = 0;
  /// The norm of the data, in the terms of Misses.
  virtual double Size() const { return 1; }
  /// Whether Misses may be carried along its derivatives by so much, in place of a new simulation.
  virtual bool IsNear(const Vector& /*change*/) const { return false; }

  /// Does some work for each batch of circuits that can be stepped side by side, on any thread. The
  /// first circuit leads each batch that it is like, so the work is also told which member is the
  /// first that no earlier batch has.
  void InBatches(const std::vector<SteppedCircuit>& circuits,
                 const std::function<void(const std::vector<size_t>&, size_t)>& work) const;

 private:
  struct Slope {
    Vector column, scatter;
    /// The value that it was taken at, and how far that moves for a distance of 1.
    double value = 0, unit = 1;
  };
  /// The change of the model since the last simulation, if the slopes tell it.
  std::optional<Vector> ChangeTo(const Values& values) const;
  void Differentiate(const State& state, const std::vector<ParameterKey>& keys) const;

  mutable std::mutex mutex_;
  mutable Values simulated_at_;
  mutable Vector misses_;
  mutable std::map<ParameterKey, Slope> slopes_;
};

using SimulatedRecords = std::vector<std::unique_ptr<SimulatedRecord>>;

/// A simulation is dear, and a step of a quarter of a sigma is not worth another.
constexpr double kCloseEnoughOfPaths = 0.03;

/// Such records as a fit takes them. Each pass weighs them by the residuals of the last.
class WeighedPaths : public Recorded {
 public:
  /// The records must outlive this, and its datasets.
  WeighedPaths(const SimulatedRecords& records, const Setup& setup, bool for_start);

  Pass Look(State& state) override;
  bool Settled(Problem& solved, State& next) override;

 private:
  const SimulatedRecords& records_;
  std::set<ParameterKey> free_;
  bool for_start_;
  double expected_cost_ = 0;
};

}  // namespace spu
