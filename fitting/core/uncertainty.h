#pragma once

#include "fitting/core/sandwich.h"
#include "spu/linalg/dense.h"

namespace spu {

/// A quantity that is to be reported, as a function of a fit's unknowns.
struct Measurand {
  std::string name;
  double value = 0;
  /// Its derivatives by their logarithms, or by their values if their scaling is linear.
  Values slopes;
  /// Measurands of one kind are taken to suffer alike from a misfit.
  std::string kind;
};

/// The error budget of everything that follows from a fit (JCGM 100:2008, the GUM).
///
/// With tolerances and allowances as priors, the posterior covariance is A⁻¹, where A = F + P sums
/// the information of the data and of the priors. It splits exactly into A⁻¹FA⁻¹, which is the
/// noise, and a term of A⁻¹PA⁻¹ for each prior. To that come each anchor's own error, and the
/// misfit: what the Sandwich finds, and the distance to any other solution that may be right.
class Uncertainty {
 public:
  /// `problem` has the held unknowns too, and `unknowns` are its own with their latest priors.
  /// `step` leads from its point to its optimum. `shift` leads there from the values that are
  /// reported, which have some unknowns held. Its square is a part of their mean squared error, and
  /// is put down to those unknowns.
  Uncertainty(Problem& problem, std::vector<Unknown> unknowns, const Vector& step, Vector shift);
  /// For a problem at its optimum, with nothing held.
  explicit Uncertainty(Problem& problem);

  /// Where the derivatives of measurands are to be taken. Held flaws have their seeds there.
  const State& Point() const { return point_; }

  /// Allows for another solution, which lies so far off in each unknown. Of several, each measurand
  /// gets the furthest.
  void AllowFor(Vector shift) { rivals_.push_back(std::move(shift)); }
  /// The same from two sets of values, for a solution that is right with this chance.
  void AllowFor(const Values& other, const Values& reported, double chance = 1);

  /// An unknown itself, at this value.
  Measurand OfUnknown(ParameterKey key, std::string name, double value) const;

  Estimate Of(const Measurand& measurand) const { return Of(std::vector{measurand})[0]; }
  /// `covariance`, if it is not null, gets theirs.
  std::vector<Estimate> Of(const std::vector<Measurand>& measurands,
                           MatrixRows* covariance = nullptr) const;

  /// From noise and priors alone: the sigma of a measurand, and the covariance of some unknowns.
  double PosteriorSigma(const Measurand& measurand) const;
  Matrix Covariance(const std::vector<ParameterKey>& keys) const;

 private:
  /// A measurand's slopes by the positions of the unknowns.
  std::vector<std::pair<int, double>> SlopesOf(const Measurand& measurand) const;
  /// Measurands × columns: what each column's change of the unknowns does to each measurand.
  Matrix Along(const std::vector<Measurand>& measurands, const MatrixView& changes) const;
  /// Gives `work` the covariances of all unknowns with some measurands at a time, as columns, and
  /// the position of the first of those. All at once would be as large as the covariance itself.
  void ForInfluences(const std::vector<Measurand>& measurands,
                     const std::function<void(Index, const Matrix&)>& work) const;

  State point_;
  std::vector<Unknown> unknowns_;
  std::map<ParameterKey, int> positions_;
  Matrix covariance_;
  /// The unknowns whose priors are knowledge, and one over the sigma of each.
  std::vector<int> sources_;
  Vector roots_;
  /// A column for each anchor: the change that one sigma of it makes.
  Matrix of_anchors_;
  Vector shift_;
  std::vector<Vector> rivals_;
  std::optional<Sandwich> sandwich_;
  /// Of the datasets whose weights stand for misfit: their unknowns, and that part of their
  /// information.
  std::vector<std::pair<std::vector<int>, Matrix>> misfitting_;
};

/// An estimate with one more contribution, which is independent of its others.
Estimate WithContribution(const Estimate& estimate, const std::string& source, double sigma);
Estimate OfNoiseAlone(std::string name, double value, double sigma);

/// The sigma of a free unknown's logarithm ahead of the data, when errors are worked out. The
/// solver's narrower prior would make a value that many others move with look determined.
constexpr double kNoPriorSigma = 100;

/// A covariance as a fit's record has it: rounded correlations, with 0 for a given value.
Correlations CorrelationsOf(MatrixRows covariance);

}  // namespace spu
