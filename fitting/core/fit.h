#pragma once

#include <memory>
#include <set>

#include <functional>
#include "fitting/core/dataset.h"
#include "fitting/core/findings.h"
#include "fitting/core/goodness.h"
#include "fitting/core/problem.h"
#include "fitting/core/selection.h"
#include "fitting/core/uncertainty.h"

namespace spu {

/// Recordings, which are made into datasets anew as a fit learns what to look for in them: longer
/// segments, other weights, a better prediction to take off.
class Recorded {
 public:
  virtual ~Recorded() = default;

  /// One look at them.
  struct Pass {
    Datasets datasets;
    std::vector<Anchor> anchors;
    /// If another pass may follow, the solver can stop this far short.
    double close_enough = 0;
  };
  /// It may put the state into the form that its datasets need.
  virtual Pass Look(State& state) = 0;
  /// Whether the solution of the last pass needs no other. If it does, this may change the state
  /// that the next starts from.
  virtual bool Settled(Problem& /*solved*/, State& /*next*/) { return true; }
  /// Called once the model lacks nothing more. Returns whether that calls for further passes.
  virtual bool Finish() { return false; }
};

/// Datasets that stay as they are.
class FixedDatasets : public Recorded {
 public:
  explicit FixedDatasets(Datasets datasets) : datasets_(std::move(datasets)) {}
  Pass Look(State& /*state*/) override { return {datasets_}; }

 private:
  Datasets datasets_;
};

struct FitResult {
  /// The unknowns as the fit has left them, held or fitted, with the solution as their start.
  Setup setup;
  /// Solved. It has the fitted unknowns alone.
  std::unique_ptr<Problem> problem;
  bool converged = false;
  Judgement judgement;
  /// The groups of flaws that the data show.
  std::set<std::string> shown;
  /// For those that they do not tell from others: the others, as Selection::Rival names both.
  std::map<std::string, std::vector<std::string>> rivals;
  std::optional<Contradiction> contradiction;
  std::unique_ptr<Uncertainty> uncertainty;
  /// False if the model could not be worked out with the held unknowns, which the errors then lack.
  bool allows_for_held = true;

  const State& Solution() const { return problem->Point(); }
  bool Explains() const { return converged && !AnyFails(judgement.findings); }
};

/// The one fit, of any recordings of any circuit. It solves, and looks at the data again until they
/// settle. It then tests what it holds, fits what the data call for, and starts over. At last it
/// holds again what they no longer show, tests the fit, and works out the errors.
FitResult Fit(const std::vector<Recorded*>& recordings, Setup setup);

/// A setup with the held unknowns that `wanted` picks, each where its derivatives are taken.
Setup WithHeld(Setup setup, const std::function<bool(const Unknown&)>& wanted);

/// A setup without its held unknowns.
Setup OnlyFitted(Setup setup);

}  // namespace spu
