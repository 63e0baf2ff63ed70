#pragma once

#include <memory>

#include "fitting/core/curves.h"
#include "fitting/core/fit.h"
#include "fitting/data/traces/residual_noise.h"
#include "spu/board/allowances.h"
#include "spu/system/system.h"

/// A ring-down, a sweep or a driven response as a dataset of a circuit or a board.
namespace spu {

/// Which of a system's channels a recording shows.
struct TracePlace {
  /// Its channels are all whose parts the recording depends on.
  Condition condition;
  /// For each of the recording's channels or ports: its position among the condition's channels.
  std::vector<int> positions;
  /// The file's name, and for each trace a name.
  std::string source;
  std::vector<std::string> names;
  /// Tells its own unknowns from those of other recordings.
  int number = 0;
};

/// What some traces have to say, beside a fitted model.
struct TraceReport {
  std::vector<FittedTrace> traces;
  /// All but their misfit, which is in the residuals.
  std::vector<Finding> remarks;
  Residuals residuals;
};

class TraceData {
 public:
  explicit TraceData(TracePlace where) : place(std::move(where)) {}
  virtual ~TraceData() = default;

  /// A distance that is no likelihood, but whose minima are wide enough to find from afar.
  virtual std::shared_ptr<const Dataset> Coarse(const State& state) const = 0;
  /// The likelihood under the noise that this state's residuals show.
  virtual std::shared_ptr<const Dataset> Fine(const State& state,
                                              ResidualNoise::Detail detail) const = 0;
  virtual TraceReport Report(const State& state) const = 0;

  /// The flaws that belong to this recording alone, such as its cables. `state` is about right.
  virtual std::vector<Unknown> Flaws(const State& /*state*/,
                                     const Allowances& /*allowances*/) const {
    return {};
  }

  /// A rate that suits it, for a system that has none.
  virtual double RateHz() const = 0;
  /// Whether it was taken through the system's own channels, and not at an analyser's ports.
  virtual bool PassesReadout() const { return true; }
  /// Whether it was sampled in time, unlike a sweep.
  virtual bool IsWaveform() const { return true; }
  /// Whether it measures ohms, and so fixes the scale that voltages leave free.
  virtual bool FixesScale() const { return false; }

  TracePlace place;
};

using AllTraces = std::vector<std::unique_ptr<const TraceData>>;

/// Traces as a fit takes them. Each pass weighs them by the residuals of the last. Those are taken
/// as white until the model lacks nothing more, as correlated noise would hide what it lacks.
class WeighedTraces : public Recorded {
 public:
  /// The traces must outlive this, and its datasets.
  explicit WeighedTraces(const AllTraces& traces) : traces_(traces) {}

  Pass Look(State& state) override;
  bool Settled(Problem& solved, State& next) override;
  bool Finish() override;

 private:
  const AllTraces& traces_;
  ResidualNoise::Detail detail_ = ResidualNoise::Detail::kWhite;
  /// What a right model leaves in the datasets of the last pass.
  double expected_cost_ = 0;
};

}  // namespace spu
