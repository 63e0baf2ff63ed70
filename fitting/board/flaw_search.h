#pragma once

#include <memory>
#include <set>

#include "fitting/board/estimates.h"
#include "fitting/lock/locked_run.h"

namespace spu {

/// Which flaws a locked fit frees, and which of them it keeps.
///
/// The usual ones, which every bench has, are all fitted at once, so each value's sigma allows for
/// them. Rarer ones are added where a score test calls for them. At the end, a kind of flaw that
/// the data do not show is taken out of the device again.
class FlawSearch {
 public:
  /// `declared` is the device as the user gave it. With `exact_coils`, each cell's own inductor is
  /// told from the transformers beside it, which needs an inductor that works.
  FlawSearch(JointOptions options, const Device& declared, bool exact_coils);

  /// Frees what even a rough fit needs: each channel's delay and AC coupling, and each noise
  /// filter.
  void FreeLargest(Device& device);
  /// The device of that fit once it is solved, without the AC coupling unless it is clear.
  Device AfterRoughFit(JointProblem& problem) const;
  void FreeUsual(Device& device);
  /// Frees the rarer kind of flaw that a solved problem most clearly calls for, and gives `device`
  /// its likely values. Returns whether there was one.
  bool FreeCalledFor(JointProblem& problem, const LockedRun& run, Device& device);

  /// The transformers' inductance shows so faintly that a misfit would carry it far off. So it is
  /// held, but for the problems that follow one with little misfit.
  void HoldTransformer(bool held) { transformer_held_ = held; }

  const std::set<Parameter>& Flaws() const { return flaws_; }

  /// The problem of some views, not yet solved.
  std::unique_ptr<JointProblem> ProblemOf(const std::vector<ResponseView>& views,
                                          const Device& device, double close_enough) const;

  /// Takes out of a solved problem the flaws that it does not show, and those that came out below
  /// 0, and fits the rest again. Fills in `errors`' lists, and returns the device.
  Device Pruned(JointProblem& problem, const LockedRun& run, Errors& errors) const;

 private:
  void Free(const Parameter& flaw, Device& device);
  /// Tries the flaws of these kinds.
  bool FreeCalledFor(const std::vector<Parameter::Kind>& tried, JointProblem& problem,
                     const LockedRun& run, Device& device);
  void SeparateCoils(Device& device);
  std::set<Parameter> Unseen(JointProblem& problem, const Disagreement& disagreement) const;
  /// A flaw's value on a board that lacks it.
  double Absent(const Parameter& flaw) const;

  JointOptions options_;
  const Device& declared_;
  bool exact_coils_, transformer_held_ = false;
  /// The flaws that were freed here, and not by the user.
  std::set<Parameter> flaws_;
};

/// The part of a locked problem's cost that a right model would not have, and the sigma of that.
Estimate CostBeyondChance(JointProblem& problem, const LockedRun& run);

/// Removes the coil couplings and the crosstalk that are 0, and undoes SeparateCoils' core loss.
Device Tidied(Device fitted, const Device& declared);

}  // namespace spu
