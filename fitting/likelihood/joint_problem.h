#pragma once

#include <map>
#include <set>
#include <string>
#include <vector>

#include "fitting/likelihood/whittle.h"

namespace spu {

/// Cells that closed couplers tie together in some view, and so share one unknown scale.
struct TiedGroup {
  std::vector<int> cells;
  /// All of its cells' and couplers' parameters that the views depend on.
  std::vector<Parameter> parameters;
};
std::vector<TiedGroup> TiedGroups(const Device& device, const std::vector<View>& views);

/// Whether every cell's inductor is a user's model that takes no value from the device.
bool InductorSetsScale(const Device& device);

/// Multiplies capacitances by `scale`, and the rest so that no voltage changes.
void Rescale(const TiedGroup& group, double scale, Device& device);

/// The mean logarithm of a group's bank capacitances over their nominal values.
double LogScale(const TiedGroup& group, const Device& device, const Device& nominal);

struct JointOptions {
  /// Held at their values in the state. A tied group with none keeps the scale of its banks, unless
  /// a user's inductor sets it.
  std::set<Parameter> fixed;
  /// Fitted beside the cells' and couplers' own parameters.
  std::vector<Parameter> extras;
  SpiceWorkers* spice = nullptr;
  int iterations = 200;
  int threads = 0;
};

/// The likelihood of some views as a function of a board's values. Values are fitted as logarithms,
/// under a prior too wide to matter except that it keeps undetermined ones finite. Floors are
/// fitted as they are and may come out negative, so that their errors stay Gaussian.
class JointProblem {
 public:
  /// The views must outlive the problem.
  JointProblem(BoardState start, const std::vector<View>& views, JointOptions options);

  /// Minimizes with Ceres. Returns whether it converged.
  bool Solve();

  const BoardState& State() const { return state_; }
  const std::vector<View>& Views() const { return views_; }
  const JointOptions& Options() const { return options_; }

  /// Of each view, at the present state, with derivatives.
  const std::vector<WhittleTerm>& Terms();
  double Cost();
  /// To the optimum, if the cost were quadratic.
  Vector NewtonStep();

  /// The variables are these parameters' logarithms, then the floors of FloorCells.
  const std::vector<Parameter>& Free() const { return free_; }
  const std::vector<int>& FloorCells() const { return floor_cells_; }
  /// Parameters that only the anchor fixes: the bank of a group that has but one.
  const std::set<Parameter>& Fixed() const { return options_.fixed; }
  /// The data's information about the variables, with floors in V².
  Matrix Information();
  /// Given the anchor.
  Matrix Covariance();

  static constexpr double kPriorSigma = 3;

 private:
  class Callback;
  class ViewCost;

  struct Block {
    std::vector<Parameter> parameters;
    /// For each parameter, and then each cell's floor, its index among the variables.
    std::vector<int> variables;
  };

  void Apply();
  /// d(log value, or floor) / d(variable).
  double Slope(int variable) const;
  bool Evaluate(bool with_derivatives);

  BoardState start_, state_;
  const std::vector<View>& views_;
  JointOptions options_;
  std::vector<Parameter> free_;
  std::vector<int> floor_cells_;
  std::vector<double> floor_units_;
  std::vector<Block> blocks_;
  /// Sets of variables whose mean is held at 0.
  std::vector<std::vector<int>> anchors_;
  std::vector<double> x_;
  std::vector<WhittleTerm> terms_;
  std::vector<double> evaluated_at_;
  bool has_derivatives_ = false, valid_ = false;
};

}  // namespace spu
