#pragma once

#include <set>

#include "fitting/core/goodness.h"
#include "fitting/core/score_tests.h"

namespace spu {

/// A part that the data refuse to have within its tolerance, or at the value that it is held at.
struct Contradiction {
  Unknown part;
  /// About where the data would have it.
  double wanted = 0;
  /// The parts and flaws whose change would explain the data about as well.
  std::vector<std::string> alternatives;
  /// For it and for each of those: how far all unknowns would move if it were free.
  std::vector<Vector> shifts;
  /// Whether that is more than a free unknown's error allows for.
  bool harmful = true;
};

/// Decides which flaws are fitted, by stepwise selection on the score tests of one problem.
class Selection {
 public:
  /// `problem` has the held unknowns too, and must outlive this. `judgement` is that of the fit.
  Selection(Problem& problem, const Judgement& judgement);

  /// Widens each allowance that the data contradict, and then fits each group that they show.
  /// Returns whether anything changed.
  bool Add();
  /// Undoes that where the data no longer call for it. Returns whether anything changed.
  bool Remove();
  /// Holds an unknown from now on.
  void Hold(ParameterKey key);

  /// Copies the decisions to a setup, with a start for each unknown that is newly fitted or held.
  void ApplyTo(Setup& setup) const;

  /// The groups that are fitted, and that the data show to be off their priors' centres.
  std::set<std::string> Shown();
  std::optional<Contradiction> FindContradiction();

  /// A held flaw that would explain the data about as well as one that is fitted. Each is named by
  /// its group, or if it is tested alone, by itself.
  struct Rival {
    std::string of, name;
    /// How far all unknowns would move if it took the other's place.
    Vector shift;
  };
  std::vector<Rival> Rivals();

  /// How far all unknowns would move if the rare flaws were fitted that the data show, but that a
  /// larger misfit keeps from being named. They may be real all the same, and have no allowance.
  std::optional<Vector> ShiftOfMasked();

  /// From the problem's point to the optimum with all allowances, and to there from the optimum of
  /// what is fitted.
  Vector StepToAll();
  Vector ShiftOfHeld();
  /// By the positions of the problem's own, with the decisions so far.
  const std::vector<Unknown>& Unknowns() const { return unknowns_; }

 private:
  /// A change that is tested.
  struct Trial {
    std::vector<int> members;
    ScoreTests::Score score;

    /// Each further unknown must pay for itself, as in Akaike's criterion.
    double Merit() const { return score.gain - static_cast<double>(members.size()); }
  };
  enum class Among { kFitted, kAllowed, kWidest };
  Vector Sigmas(Among among) const;

  /// The sets of unknowns that go beyond their priors at once.
  std::vector<std::vector<int>> Liftable() const;
  /// Of each such set of a role that has a widest sigma left to try, the likeliest first. Only
  /// those that are significant are kept, and flaws only if they gain that share of the misfit.
  std::vector<Trial> Outliers(Unknown::Role role,
                              double least_share = policy::kLeastShareToFit) const;
  std::map<std::string, std::vector<int>> Groups(bool held) const;
  /// Leaves out the members that would come out impossible, such as a negative capacitance.
  Trial Possible(std::vector<int> members, const Vector& sigmas) const;
  /// The test of unknowns that are fitted, against their having the `null` sigmas.
  ScoreTests::Score Against(const std::vector<int>& members, const Vector& null, Among among);
  bool Significant(const ScoreTests::Score& score, double tests, double least_share) const;
  double GroupSize(int unknown) const;

  /// The flaws that are held or fitted, as they are tested: in groups, or if they are rare, alone.
  std::map<std::string, std::vector<int>> Flaws(bool held) const;

  bool LiftOne();
  bool FitOneGroup();
  bool RemoveOne();
  void Fit(const Trial& trial);

  const Problem& problem_;
  ScoreTests tests_;
  std::vector<Unknown> unknowns_;
  /// The cost beyond chance that no flaw would explain, or else that of the model's own rounding.
  double unexplained_ = 0;
  Values starts_;
};

}  // namespace spu
