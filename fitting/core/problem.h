#pragma once

#include "fitting/core/dataset.h"

namespace spu {

struct SolverOptions {
  int iterations = 200;
  int threads = 0;
  /// For datasets that are dear to work out, and nearly quadratic: the solver stops once the next
  /// step promises, or the last one gave, less than this fall of the cost. With 0 it goes on until
  /// nothing changes.
  double close_enough = 0;
  /// Whether the terms are to have their bands.
  bool in_bands = false;
};

/// All that defines a Problem but its data.
struct Setup {
  State start;
  std::vector<Unknown> unknowns;
  std::vector<Anchor> anchors;
  SolverOptions solver;
};

/// The negative log posterior of some unknowns, given some datasets. Vectors and matrices go by
/// Unknowns(), and are by each one's logarithm, or by its value if its scaling is linear.
class Problem {
 public:
  /// The datasets' own unknowns are added after those of the setup. One that has no prior and that
  /// no dataset depends on is left out.
  Problem(Datasets datasets, Setup setup);
  Problem(const Problem&) = delete;
  Problem& operator=(const Problem&) = delete;
  virtual ~Problem() = default;

  /// Minimizes by damped Fisher scoring. Returns whether it converged.
  bool Solve();
  /// Goes on from there, with another SolverOptions::close_enough.
  bool SolveTo(double close_enough);
  /// By how much the last solve has lowered the datasets' cost.
  double Gain() const { return gain_; }

  const State& Point() const { return point_; }
  const std::vector<Unknown>& Unknowns() const { return unknowns_; }
  const std::vector<Anchor>& Anchors() const { return anchors_; }
  const Datasets& Data() const { return datasets_; }
  int Threads() const { return options_.threads; }
  /// The position of an unknown, or -1.
  int IndexOf(ParameterKey key) const;
  double Value(int unknown) const { return point_.values.at(unknowns_[unknown].key); }
  /// The positions of the unknowns of a dataset, in the order of its Term.
  const std::vector<int>& UnknownsOf(size_t dataset) const { return of_dataset_[dataset]; }

  /// Of each dataset, at the present point, with derivatives.
  const std::vector<Term>& Terms();
  /// With SolverOptions::in_bands: the sum of each band over all datasets, by all unknowns. They
  /// are large, so they are handed over, and the datasets' own terms do not keep them.
  std::vector<Term> TakeBands();
  /// Frees the terms' residuals, which are as large as the data, and keeps none from now on.
  void DropResiduals();
  /// The sums of the terms.
  double Cost();
  Vector Gradient();
  Matrix Information();
  Vector InformationDiagonal();

  /// The same of the priors, whose information is diagonal. It is infinite for a sigma of 0.
  double PriorCost() const;
  Vector PriorGradient() const;
  Vector PriorInformation() const;
  /// The information with which an anchor is held is this vector times its transpose.
  Vector RootOfAnchor(size_t anchor) const;

  /// The posterior covariance, given the anchors. The second takes other priors.
  Matrix Covariance() { return Covariance(PriorInformation()); }
  Matrix Covariance(const Vector& prior_information);

 private:
  class Solver;

  /// One of an unknown's priors, as a residual in sigmas and its derivative by a step.
  struct PriorResidual {
    double sigmas = 0, slope = 0;
  };
  /// That which keeps it near its start, and then its own.
  std::array<PriorResidual, 2> PriorsOf(int unknown, double steps) const;
  double Slope(int unknown) const;

  /// The units in which the information is inverted, and the priors and anchors added in those.
  Vector Scales(const Vector& prior_information) const;
  Matrix WithPriors(Matrix information, const Vector& prior_information,
                    const Vector& scales) const;

  /// The step of Fisher scoring, in steps, with a penalty of half the damping on each one's square.
  /// And the fall of the cost that it promises.
  struct Proposal {
    Vector steps;
    double gain = 0;
  };
  Proposal Propose(double damping);

  void AddOwnUnknowns();
  /// Moves the point to the present steps.
  void Move();
  /// Whether every dataset has a finite cost there.
  bool Evaluate(bool with_derivatives);

  /// The same for a step from `from` that is too short to change the information. Only the costs
  /// and the residuals are worked out anew, and the gradients follow from the information.
  bool EvaluateNear(const std::vector<double>& from);

  void CollectBands(size_t dataset);

  Datasets datasets_;
  State point_;
  std::vector<Unknown> unknowns_;
  std::vector<Anchor> anchors_;
  SolverOptions options_;
  std::map<ParameterKey, int> positions_;
  std::vector<std::vector<int>> of_dataset_;
  /// Each unknown's first value, and its steps from there.
  std::vector<double> origins_, steps_;
  std::vector<Term> terms_, bands_;
  std::optional<std::vector<double>> evaluated_at_;
  bool has_derivatives_ = false, extrapolated_ = false, valid_ = false, keeps_residuals_ = true;
  double gain_ = 0;
  /// The fall of the cost that the solver's last whole step promised.
  double promised_ = 0;
};

}  // namespace spu
